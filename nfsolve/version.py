"""The version of the package, and of the files that it stores."""

VERSION = "0.1.0"
#: The version of the layout of configs and netCDF files, which store it as `format_version`.
FORMAT_VERSION = 1


def cf_attributes(title: str, made_by: str) -> dict[str, str]:
    """The global attributes of the CF conventions that hold for every file. 1.9 is the first with 64-bit integers.

    The history has no date, so that the same run gives the same file.
    """
    return {
        "Conventions": "CF-1.9",
        "title": title,
        "source": f"nfsolve {VERSION}, a solver of neural field equations",
        "history": f"Created by {made_by}",
        "references": "D. Avitabile, Projection methods for Neural Field equations, arXiv:2112.03244",
    }
