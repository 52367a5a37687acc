"""Fit a heterogeneous spatial autoregression to US state incomes: python -m spreg_panel.demo."""

__all__: list[str] = []


def _main() -> None:
    import warnings

    import pandas as pd

    import spreg_panel as sp

    data, w = sp.datasets.us_income()
    print("Growth of income per head in 48 US states, 1930-2009.\n")
    print(sp.diagnostics.pesaran_cd(data, "growth", entity="state", time="year"))
    print("\nStates move together, so first remove national growth. Then fit the model.\n")
    data = sp.defactor(data, ["growth"], entity="state", time="year")
    model = sp.HSAR.from_formula("growth ~ lag(growth)", data, w, entity="state", time="year")
    with warnings.catch_warnings():
        # The summary lists the estimates on the bound.
        warnings.simplefilter("ignore", sp.EstimationWarning)
        result = model.fit()
    print(result.summary())

    print("\nMean spatial coefficient by region\n")
    regions = result.mean_group(by="region")
    rows = {name: means.summary_frame().loc["spatial_lag"] for name, means in regions.items()}
    print(pd.DataFrame(rows).T[["coef", "std_err"]].round(3))
    print(f"\n{result.test_homogeneity()}\n\n{result.test_moran()}")


if __name__ == "__main__":
    _main()
