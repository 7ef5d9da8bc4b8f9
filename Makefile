# Each target sets up what it needs: system packages if they are missing, then a virtual environment.
PYTHON ?= python3
BIN := .venv/bin

FOR_REPORT := r-base-core r-base-dev r-cran-pscl libtirpc-dev \
	libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 fonts-dejavu-core
FOR_TESTS := r-cran-sandwich r-cran-mice r-cran-glmmtmb r-cran-mass r-cran-emmeans r-cran-lmtest r-cran-lme4 r-cran-geepack \
	r-cran-mitml r-cran-haven r-cran-bit64 r-cran-hms r-cran-zoo r-cran-dplyr r-cran-survival r-cran-testthat \
	r-cran-clubsandwich r-cran-data.table r-cran-broom.mixed chromium poppler-utils

.PHONY: report test lint kernels

report:
	@PYTHON=$(PYTHON) sh setup.sh "" $(FOR_REPORT)
	$(BIN)/zipbridge report corn

test:
	@PYTHON=$(PYTHON) sh setup.sh dev $(FOR_REPORT) $(FOR_TESTS)
	$(MAKE) --no-print-directory -j 2 lint kernels
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# What nearly every test needs is compiled on the core that mypy leaves idle, and not by both workers at once.
kernels:
	$(BIN)/python tests/compile_kernels.py
