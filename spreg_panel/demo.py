"""Fit a heterogeneous spatial autoregression to US state incomes: python -m spreg_panel.demo."""

__all__: list[str] = []


def _main() -> None:
    import warnings

    import pandas as pd

    import spreg_panel as sp

    data, w = sp.datasets.us_income()
    print("Growth of income per head in 48 US states, 1930-2009.\n")
    print(sp.diagnostics.pesaran_cd(data, "growth", entity="state", time="year"))
    print("\nStates move together, so first remove national growth. Then fit the model,")
    print("with standard errors that allow for shocks whose size changes over the decades.\n")
    data = sp.defactor(data, ["growth"], entity="state", time="year")
    formulas = "growth ~ lag(growth)", "growth ~ lag(growth) + lag(growth, 2)"
    models = (sp.HSAR.from_formula(each, data, w, entity="state", time="year") for each in formulas)
    with warnings.catch_warnings():
        # The summary repeats the warnings.
        warnings.simplefilter("ignore", sp.EstimationWarning)
        result, longer = (model.fit(cov_type="driscoll-kraay") for model in models)
    print(result.summary())

    print("\nMean spatial coefficient by region, with the jackknife\n")
    regions = result.mean_group(by="region", jackknife=True)
    rows = {name: means.summary_frame().loc["spatial_lag"] for name, means in regions.items()}
    print(pd.DataFrame(rows).T[["coef", "std_err"]].round(3))
    print(f"\n{result.test_moran()}")
    print("\nThe summary notes a trace of serial correlation. With a second lag:\n")
    print(longer.test_serial_correlation())


if __name__ == "__main__":
    _main()
