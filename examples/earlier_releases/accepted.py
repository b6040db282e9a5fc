"""The differences from earlier releases that break no promise, each with its reason.

Only these belong here: a wrong result or a needless refusal that was corrected, a test of wording,
and a test of internals. A program that gave a right answer and no longer does is a fault to mend.
"""

_NEGATIVE_SHARE = "Corrected: a negative bottom share, as in net wealth, was refused and is read."
_STEP_ASSIGNMENT = (
    "Internals: it asserts which step gets a variable, and the joint step takes more."
)
_REPLICATES = (
    "Corrected: replicated tables were copies of the real one, and now scatter as it does."
)
_ADAPTATION = "Internals: it reads the step's samplers, which its movers now hold."

# By release, the names that the script prints. A * stands for any text.
ACCEPTED: dict[str, dict[str, str]] = {
    "8b3fb9a": {
        "published/bps.xls --by Area *": (
            "Corrected: an area that is named once for its block was given the first row alone."
        ),
        "published/kostat.csv --where *": (
            "Corrected: the fifth quintile was dropped, and the rest were read as quartiles."
        ),
        "published/singstat.xls --kind means": (
            "Corrected: the overall mean was read as an eleventh decile."
        ),
        "published/wid-us.tsv --group high *": (
            "Corrected: years whose groups have no limit at 0.99998 were given a share there."
        ),
        "*::test_bad_tables_are_refused_by_place[*negative*merge_bottom]": _NEGATIVE_SHARE,
        "*::test_bad_files_are_refused_by_place[*2001,-1,16,*]": _NEGATIVE_SHARE,
        "*::test_ambiguity_names_the_option_that_settles_it[content4---value-cure4]": (
            "Corrected: a column called value is read as the values, where --value was asked for."
        ),
        "*::test_shape_uncertainty_widens_only_what_the_shares_do_not_fix": (
            "Corrected: the wider total interval came from a term fitted to an error in one file."
        ),
        "*::test_forecast_has_the_autoregressions_moments": (
            "Corrected: forecasts under normal innovations were too sure. Since 0.2 the automatic "
            "basis has Student's t with 3 degrees of freedom, which triples the variance."
        ),
        "*::test_every_public_name_loads_and_is_in_the_reference": (
            "Wording: it looks for later names in the release's own manual."
        ),
        "*::test_fit_writes_its_three_files": "Internals: it counts the report's PNG images.",
        "*::test_a_loaded_result_is_the_live_one[labels1]": "Internals: it counts a plot's lines.",
        "*::test_an_interrupt_keeps_the_draws_and_the_earlier_result": (
            "Internals: it interrupts through JointLaplaceStep.step, which the command bypasses."
        ),
        "*::test_a_failed_save_keeps_the_earlier_file": (
            "Internals: it interrupts through DataTree.to_netcdf, which save does not call."
        ),
        "*::test_vector_autoregression_is_stationary_and_the_step_gets_its_precision": (
            "Internals: it reads the step's workspace."
        ),
        "*::test_a_further_likelihood_hands_over_to_nuts[*]": _STEP_ASSIGNMENT,
        "*::test_a_transformed_model_is_not_claimed": _STEP_ASSIGNMENT,
        "*::test_pymc_and_arviz_work_unchanged": _REPLICATES,
        "*::test_adaptation_ends_with_warm_up": _ADAPTATION,
    },
    "d0196e1": {
        "published/census-h1.xlsx --by heading *": (
            "Corrected: the lower limit of the top 5% was dropped."
        ),
        "published/census-hinc06.xls --range *": "Corrected: the brackets' means were dropped.",
        "published/tidy-brackets.csv --value *": "Corrected: the mean and the median were dropped.",
        "published/gpinter-us.csv --group p *": (
            "Corrected: the shares beside the thresholds were dropped."
        ),
        "published/tpc.xlsx --sheet Data *": "Corrected: one block of five years was read, of 55.",
        "published/zurich.csv --where *": "Corrected: quartiles of income were read as shares.",
        "*::test_pymc_and_arviz_work_unchanged": _REPLICATES,
        "*::test_adaptation_ends_with_warm_up": _ADAPTATION,
        "*::test_a_union_is_the_mixture_of_its_areas": (
            "Precision: a curve meets its published mean to eight digits, and it asks for nine."
        ),
        "*::test_the_papers_steps_refuse_a_term_by_name": (
            "Corrected: the paper's steps refused a user's term, and now take it exactly."
        ),
        "*::test_every_public_name_is_in_the_reference": (
            "Wording: it looks for later names in the release's own manual."
        ),
    },
}
