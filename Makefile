# Only the system's own Python sees Debian's QGIS.
export QGIS_PYTHON ?= /usr/bin/python3
export QT_QPA_PLATFORM ?= offscreen
export FRAMES_PYTHON := $(CURDIR)/build/env/frames/bin/python
PYTHON := build/env/qgis/bin/python
LINT := build/env/lint/bin
CHROOT ?= /var/tmp/plantation-lattice-debian13

.PHONY: demo test pytest lint test-3.40 zip docs recovery calibration bench system test-system

demo: system
	@$(QGIS_PYTHON) -m scripts.demo build/demo

test: lint pytest

pytest: build/env/qgis/ready build/env/frames/ready
	$(PYTHON) -m pytest $(PYTEST_ARGS)

# mypy names a package after its folder, so it is shown the checkout through a link.
lint: build/env/lint/ready
	$(LINT)/ruff check .
	$(LINT)/ruff format --check .
	@link=$$(mktemp -d) && trap 'rm -r "$$link"' EXIT && ln -s "$(CURDIR)" "$$link/plantation_lattice" && cd "$$link" && \
	"$(CURDIR)/$(LINT)/mypy" --config-file "$(CURDIR)/pyproject.toml" -p plantation_lattice

test-3.40:
	PYTEST_ARGS="$(PYTEST_ARGS)" scripts/debian13.sh "$(CHROOT)"

zip: build/env/qgis/ready
	$(PYTHON) -m scripts.package

docs: system
	$(QGIS_PYTHON) -m scripts.reference

recovery: system
	$(QGIS_PYTHON) -m scripts.recovery_table

calibration: system
	$(QGIS_PYTHON) -m scripts.calibration
	$(QGIS_PYTHON) -m scripts.power
	$(QGIS_PYTHON) -m scripts.automodel_study

bench: build/env/peers/ready
	$(QGIS_PYTHON) -m scripts.bench --peers build/env/peers/bin/python

system:
	@scripts/system.sh run

test-system:
	@scripts/system.sh test

# GeoPandas, rasterio and PySAL bring their own GDAL and NumPy, so they never share an environment with QGIS.
build/env/%/ready: requirements/%.txt | test-system
	@echo "Installing $< with pip into $(@D)"
	@$(QGIS_PYTHON) -m venv $(if $(filter qgis,$*),--system-site-packages) $(@D)
	@$(@D)/bin/python -m pip install --quiet -r $<
	@touch $@
