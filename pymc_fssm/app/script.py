"""The Python that repeats a run of the page."""

from pathlib import PurePath

from pymc_fssm.app.choices import FROM_FILE, INDICES, RECIPE, Job

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


def _index(job: Job, name: str) -> str:
    """Write the expression for the prices or the growth of a table called `data`."""
    source = getattr(job.choices, name)
    return name if source == FROM_FILE else f"data.columns[{source!r}].dropna()"


def _reading(job: Job) -> list[str]:
    choices = job.choices
    lines = []
    for name in INDICES:
        if getattr(choices, name) == FROM_FILE:
            file = job.files[name]
            read = "read_excel" if PurePath(file).suffix.lower() in _WORKBOOKS else "read_csv"
            lines.append(f"{name} = pd.{read}({file!r}, index_col=0).iloc[:, 0].dropna()")
    wanted = [choices.sample_size_column, choices.combine * job.has_areas]
    wanted += [getattr(choices, name) for name in INDICES]
    kept = list(dict.fromkeys(line for line in wanted if line and line != FROM_FILE))
    arguments = f"{job.table!r}, recipe={RECIPE!r}" + (f", keep={kept!r}" if kept else "")
    return [*lines, f"{'tables' if job.has_areas else 'data'} = fs.read_shares({arguments})"]


def _deflating(job: Job) -> list[str]:
    if not job.choices.prices:
        return []
    prices = _index(job, "prices")
    if not job.has_areas:
        return [f"data = data.deflate({prices})"]
    return [
        "# All are put into the prices of the last period with money in which each has a price.",
        f"priced = set.intersection(*(set({prices}.index) for data in tables.values()))",
        "dated = [zip(data.time, data.has_money) for data in tables.values()]",
        "base = max(t for periods in dated for t, known in periods if known and t in priced)",
        f"tables = {{area: data.deflate({prices}, base) for area, data in tables.items()}}",
    ]


def _options(job: Job) -> str:
    """Write the keywords of the model of a table called `data`."""
    choices = job.choices
    options = {}
    if choices.sample_size:
        options["sample_size"] = str(int(choices.sample_size))
    if choices.sample_size_column:
        options["sample_size"] = f"data.columns[{choices.sample_size_column!r}]"
    if choices.growth:
        options["growth_index"] = _index(job, "growth")
    if choices.breaks:
        options["breaks"] = repr([label.strip() for label in choices.breaks.split(",")])
    return ", ".join(f"{name}={value}" for name, value in options.items())


def _fitting(job: Job) -> list[str]:
    sampling = f'draws="auto", random_seed={int(job.choices.seed)}'
    if not job.has_areas:
        return [f"result = fs.fit({', '.join(filter(None, ['data', sampling, _options(job)]))})"]
    if not _options(job):
        return [f"fits = fs.fit_many(tables, {sampling})"]
    return [
        f"options = {{area: dict({_options(job)}) for area, data in tables.items()}}",
        f"fits = fs.fit_many(tables, {sampling}, series_options=options)",
    ]


def _measuring(job: Job) -> list[str]:
    choices = job.choices
    poverty = [
        f"{measure}_{line}"
        for line in filter(None, choices.poverty_lines.split(", "))
        for measure in ("headcount", "poverty_gap")
    ]
    shown = ["result"]
    if periods := int(choices.forecast or 0):
        shown.append(f"fs.forecast(result, {periods})")
    lines = []
    for result in shown:
        lines.append(f"print(fs.measures({result}))")
        if poverty:
            lines.append(f"print(fs.measures({result}, {poverty!r}))")
    if not job.has_areas:
        return lines
    lines = [
        "for area, result in fits.items():",
        *(f"    {line}" for line in ["print(area)", *lines]),
    ]
    if choices.combine:
        sizes = f"{{area: data.columns[{choices.combine!r}] for area, data in tables.items()}}"
        lines.append(f"print(fs.measures(fs.combine(fits, {sizes})))")
    return lines


def as_python(job: Job) -> str:
    """Write a program that gives the numbers of the job's command."""
    imports = ["import pymc_fssm as fs"]
    if FROM_FILE in (job.choices.prices, job.choices.growth):
        imports.insert(0, "import pandas as pd")
    body = [*_reading(job), *_deflating(job), *_fitting(job), *_measuring(job)]
    if job.has_areas:  # the workers of fit_many may import this file
        body = ['if __name__ == "__main__":', *(f"    {line}" for line in body)]
    return "\n".join([*imports, "", *body, ""])
