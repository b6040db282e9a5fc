"""All that the page's user has done. It lives here, so that the browser has nothing to lose."""

import re
import shutil
from collections import deque
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import IO

from pymc_fssm.app.choices import FROM_FILE, Choices, Job
from pymc_fssm.app.runs import RESERVED, Run
from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.files import read_columns
from pymc_fssm.reading.grid import File
from pymc_fssm.reading.marking.draft import Draft
from pymc_fssm.reading.options import ReadOptions

_MOST_UNDONE = 50
_MOST_TABLES_KEPT = 5
_LONGEST_NAME = 60  # characters, of up to four bytes each


def safe_name(name: str) -> str:
    """Make a file's name of an upload's, which may hold a path, or what no system allows."""
    last = re.split(r"[/\\]", name)[-1]
    plain = re.sub(r'[\x00-\x1f\x7f\ud800-\udfff<>:"|?*]', "_", last)[-_LONGEST_NAME:].strip(" .")
    is_device = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", plain, re.IGNORECASE)
    # The command would take a column's letter for the file of that name.
    is_taken = plain.lower() in RESERVED or re.fullmatch(r"[A-Za-z]{0,3}|\d+", plain)
    return f"table_{plain}" if is_device or is_taken else plain


def _remove_upload(draft: Draft) -> None:
    shutil.rmtree(Path(draft.file.path).parent)


class Desk:
    """The table with its drafts of a recipe, the choices and the fits, kept in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.drafts: deque[Draft] = deque(maxlen=_MOST_UNDONE)
        self.choices = Choices()
        self._replaced: list[tuple[Draft, Choices]] = []  # earlier tables, the latest last
        self.indices: dict[str, Path] = {}
        self.run: Run | None = None  # the latest
        self._earlier: Run | None = None  # the last one that was done before it
        self._numbers = count(1)

    @property
    def draft(self) -> Draft:
        """The present draft."""
        if not self.drafts:
            raise DataError("Choose a file first.")
        return self.drafts[-1]

    def change(self, draft: Draft) -> None:
        """Go on with another draft."""
        self.drafts.append(draft)

    @property
    def can_undo(self) -> bool:
        """Whether there is a draft or a table to go back to."""
        return len(self.drafts) > 1 or bool(self._replaced)

    @property
    def table_before(self) -> str:
        """The name of the table that Undo would now bring back, if it would."""
        return self._replaced[-1][0].file.name if self._replaced and len(self.drafts) == 1 else ""

    def undo(self) -> None:
        """Go back to the draft before, or from a table's first draft to the table before."""
        if len(self.drafts) > 1:
            self.drafts.pop()
        elif self._replaced:
            _remove_upload(self.drafts.pop())
            draft, self.choices = self._replaced.pop()
            self.change(draft)

    def _store(self, name: str, stream: IO[bytes]) -> Path:
        path = self.folder / f"upload {next(self._numbers)}" / safe_name(name)
        path.parent.mkdir()
        with path.open("wb") as file:
            shutil.copyfileobj(stream, file)
        return path

    @staticmethod
    def _refusal(path: Path, error: DataError) -> DataError:
        """Remove an upload that cannot be used, and name it as its user does."""
        shutil.rmtree(path.parent)
        return DataError(str(error).replace(str(path), path.name))

    def open_table(self, name: str, stream: IO[bytes]) -> None:
        """Take a new table. If it has no cells, the earlier one stays."""
        path = self._store(name, stream)
        try:
            draft = Draft.guessed(File(path))
        except DataError as error:
            raise self._refusal(path, error) from None
        if self.drafts:  # the file may have been dropped by mistake
            self._replaced.append((self.draft, self.choices))
        if len(self._replaced) > _MOST_TABLES_KEPT:
            _remove_upload(self._replaced.pop(0)[0])
        self.drafts.clear()
        self.change(draft)
        self.choices = Choices(seed=self.choices.seed)  # the others were the earlier table's

    def open_index(self, index: str, name: str, stream: IO[bytes]) -> None:
        """Take a file of prices or of growth."""
        path = self._store(f"{index}_{safe_name(name)}", stream)
        try:
            read_columns(path, ["B"], ReadOptions())
        except DataError as error:
            raise self._refusal(path, error) from None
        if index in self.indices:
            shutil.rmtree(self.indices[index].parent)
        self.indices[index] = path
        self.choices = replace(self.choices, **{index: FROM_FILE})

    def job(self) -> Job:
        """Describe the fit that the present table and choices make."""
        files = {index: path.name for index, path in self.indices.items()}
        return Job(self.draft.file.name, bool(self.draft.recipe.by), self.choices, files)

    def start(self) -> None:
        """Start a fit. The last one that was done stays until this one is."""
        if self.run and self.run.status == "running":
            raise DataError("A fit is running. Wait for it, or cancel it.")
        if problem := self.draft.outcome.problem:
            raise DataError(f"The table cannot be read yet. {problem}")
        job = self.job()
        job.choices.check(job.files)
        has_money = any(data.has_money.any() for data in self.draft.outcome.series.values())
        if not has_money and any(
            (job.choices.poverty_lines, job.choices.prices, job.choices.growth)
        ):
            raise DataError(
                "A poverty line, prices and growth need incomes in money, and this table has "
                "shares alone. Mark everybody's mean income in the sheet, or drop those options."
            )
        if job.has_areas and job.choices.combine and job.choices.overview_only:
            raise DataError("All areas together need each area's whole fit. Untick the overview.")
        if job.table in job.files.values():
            raise DataError("The table has the name of the file of an index. Rename it.")
        done = self.done
        for old in {self.run, self._earlier} - {None, done}:
            assert old is not None
            old.discard()
        used = [
            path for name, path in self.indices.items() if getattr(job.choices, name) == FROM_FILE
        ]
        uploads = [Path(self.draft.file.path), *used]
        self.run = Run(self.folder / f"run {next(self._numbers)}", job, self.draft.toml, uploads)
        self._earlier = done

    @property
    def done(self) -> Run | None:
        """The latest fit that is done."""
        return self.run if self.run and self.run.status == "done" else self._earlier

    def close(self) -> None:
        """End any fit."""
        if self.run:
            self.run.cancel()
