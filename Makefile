# Only the system's own Python sees Debian's QGIS.
export QGIS_PYTHON ?= /usr/bin/python3
export QT_QPA_PLATFORM ?= offscreen
export FRAMES_PYTHON := $(CURDIR)/build/env/frames/bin/python
PYTHON := build/env/qgis/bin/python
LINT := build/env/lint/bin
CHROOT ?= /var/tmp/plantation-lattice-debian13
STACKS ?= /var/tmp/plantation-lattice
ON_3_44 := scripts/stack.sh 3.44 "$(STACKS)/qgis-3.44"
ON_OLDEST := scripts/stack.sh oldest "$(STACKS)/oldest"
ON_WINDOWS_LIBRARIES := scripts/stack.sh windows "$(STACKS)/windows-libraries"
# A file's tests share a process, and so their fixtures. WORKERS=0 runs everything in one.
WORKERS ?= auto
PYTEST := -m pytest --numprocesses $(WORKERS) --dist loadfile
IN_QGIS := -o testpaths="tests/in_qgis tests/release"

.PHONY: demo demo-3.44 demo-oldest test test-qgis test-pure test-studies lint test-3.40 test-3.44 test-oldest
.PHONY: test-windows-libraries test-windows
.PHONY: zip docs recovery calibration bench system test-system

demo: system
	@$(QGIS_PYTHON) -m scripts.demo build/demo

demo-3.44:
	@$(ON_3_44) python -m scripts.demo build/demo-3.44

demo-oldest:
	@$(ON_OLDEST) python -m scripts.plain build/demo-oldest

test: lint test-pure test-qgis

test-qgis: build/env/qgis/ready build/env/frames/ready
	$(PYTHON) $(PYTEST) $(IN_QGIS) $(PYTEST_ARGS)

test-pure: build/env/frames/ready
	$(FRAMES_PYTHON) $(PYTEST) -o testpaths="tests/pure tests/frames" $(PYTEST_ARGS)

test-studies: build/env/frames/ready
	$(FRAMES_PYTHON) $(PYTEST) -o testpaths=tests/studies $(PYTEST_ARGS)

# mypy names a package after its folder, so it is shown the checkout through a link.
lint: build/env/lint/ready
	$(LINT)/ruff check .
	$(LINT)/ruff format --check .
	@link=$$(mktemp -d) && trap 'rm -r "$$link"' EXIT && ln -s "$(CURDIR)" "$$link/plantation_lattice" && cd "$$link" && \
	"$(CURDIR)/$(LINT)/mypy" --config-file "$(CURDIR)/pyproject.toml" -p plantation_lattice

test-3.40:
	PYTEST_ARGS="$(PYTEST_ARGS)" scripts/debian13.sh "$(CHROOT)"

# The stack comes first, so that a lack of micromamba is told before anything else is installed.
test-3.44:
	@$(ON_3_44) true
	@$(MAKE) --no-print-directory build/env/frames/ready
	$(ON_3_44) python $(PYTEST) $(IN_QGIS) $(PYTEST_ARGS)

test-oldest:
	$(ON_OLDEST) python $(PYTEST) -o testpaths="tests/pure tests/studies" $(PYTEST_ARGS)

test-windows-libraries:
	$(ON_WINDOWS_LIBRARIES) python $(PYTEST) -o testpaths=tests/pure $(PYTEST_ARGS)

test-windows:
	scripts/wine.sh "$(STACKS)/windows" -m pytest -o testpaths=tests/pure $(PYTEST_ARGS)

zip: build/env/qgis/ready
	$(PYTHON) -m scripts.package

docs: system
	$(QGIS_PYTHON) -m scripts.reference

recovery: system
	$(QGIS_PYTHON) -m scripts.studies recovery

calibration: system
	$(QGIS_PYTHON) -m scripts.studies calibration

bench: build/env/peers/ready
	$(ON_3_44) python -m scripts.bench --peers build/env/peers/bin/python

system:
	@scripts/system.sh run

test-system:
	@scripts/system.sh test

# The newest libraries, with GeoPandas. Any Python will do, and nothing is asked of the system.
build/env/frames/ready: requirements/frames.txt
	@echo "Installing $< with pip into $(@D)"
	@python3 -m venv $(@D)
	@$(@D)/bin/python -m pip install --quiet -r $<
	@touch $@

# GeoPandas, rasterio and PySAL bring their own GDAL and NumPy, so they never share an environment with QGIS.
build/env/%/ready: requirements/%.txt | test-system
	@echo "Installing $< with pip into $(@D)"
	@$(QGIS_PYTHON) -m venv $(if $(filter qgis,$*),--system-site-packages) $(@D)
	@$(@D)/bin/python -m pip install --quiet -r $<
	@touch $@
