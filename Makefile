# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 8 --dist loadgroup
# The kernels again, with bounds checks and for a CPU without AVX2.
CHECKED_PYTEST := NUMBA_BOUNDSCHECK=1 NUMBA_CPU_NAME=generic $(PYTEST) -m kernels

LIVE_PACKAGES := libportaudio2 jackd2 pulseaudio pulseaudio-utils libasound2-plugins
PIPE_PACKAGES := sox ffmpeg
C_PACKAGES := gcc libc6-dev
PLATFORM_PACKAGES := wine wine64 qemu-user pipewire-bin pipewire-jack pipewire-media-session \
	g++ valgrind lv2-dev lilv-utils sordi jalv juce-modules-source-data
PEER_PACKAGES := g++ zlib1g-dev juce-modules-source-data libstk-dev faust libcsound64-dev \
	rubberband-cli fluid-soundfont-gm

.PHONY: demo test test-platforms test-oldest lint bench clean

demo: .venv/has-plot
	mkdir -p build
	cd build && ../$(BIN)/python ../demos/chorus.py

test: lint
	sh .ci/debian-packages $(LIVE_PACKAGES) $(PIPE_PACKAGES) $(C_PACKAGES)
	$(PYTEST) -rs
	$(CHECKED_PYTEST) tests/core/test_contracts.py tests/native

# Other systems, plug-in hosts and long matrices, which are too slow for CI.
test-platforms: .venv/has-dev
	sh .ci/debian-packages $(LIVE_PACKAGES) $(PIPE_PACKAGES) $(PLATFORM_PACKAGES)
	$(CHECKED_PYTEST)
	$(PYTEST) -rs -m platforms

# The tests again, on the lowest version of every dependency.
test-oldest: .venv/has-dev
	sh .ci/debian-packages $(LIVE_PACKAGES) $(PIPE_PACKAGES) $(C_PACKAGES)
	sh .ci/oldest

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench ONLY=delay` runs one.
bench: .venv/has-bench
	sh .ci/debian-packages $(LIVE_PACKAGES) $(PIPE_PACKAGES) $(PEER_PACKAGES)
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build

$(BIN)/pip:
	$(PYTHON) -c "import sys; sys.version_info < (3, 11) and sys.exit('fdengine needs Python 3.11 or later: make PYTHON=python3.11')"
	$(PYTHON) -c "import ensurepip" 2>/dev/null || sh .ci/debian-packages python3-venv
	$(PYTHON) -m venv .venv

.PRECIOUS: $(BIN)/pip
.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
