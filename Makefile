# Each target installs the system packages that it lacks (see scripts/packages.txt), and builds what it needs.

# Where rustup puts cargo, for a shell opened before it was installed.
export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: bench build deb demo fuzz lint relay relay-arm64 snapshot test test-full test-vm vmaf

# The program and the GStreamer plugin, as target/release/hopcast and libgsthopcast.so.
build:
	@scripts/setup build
	cargo build --release --locked

# The same, with `hopcast measure --vmaf`.
vmaf:
	@scripts/setup build vmaf
	cargo build --release --locked --features hopcast/vmaf

# The program with no media library, for a machine that only relays: target/relay/hopcast.
RELAY = cargo build --profile relay --locked -p hopcast --no-default-features
relay:
	@scripts/setup relay
	$(RELAY)

# The same for 64-bit ARM, as target/aarch64-unknown-linux-gnu/relay/hopcast.
relay-arm64:
	@scripts/setup relay arm64
	rustup target add aarch64-unknown-linux-gnu
	CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc $(RELAY) --target aarch64-unknown-linux-gnu

# A Debian package, in target/.
deb: build
	packaging/deb target/release/hopcast target

# Streams video across a small lossy mesh on this machine. For options: make demo ARGS="clip.mp4 --seconds 60"
demo: build
	target/release/hopcast demo $(ARGS)

# Every test that needs neither root nor sample data.
test:
	@scripts/setup build test
	cargo test --workspace --locked

# Rewrites the lab's committed scores, after a change that is meant to move them.
snapshot:
	@scripts/setup build test
	UPDATE_SNAPSHOT=1 cargo test --workspace --locked --test lab snapshot

# The tests that need root, the sample videos or other people's programs.
test-full: target/venv target/mediamtx target/first-release/debug/hopcast
	@scripts/setup build test full
	scripts/check-api $(FIRST_RELEASE)
	@scripts/unpack prometheus openssh-server
	cargo test --workspace --locked --test full

# Debian has no MediaMTX, and conda-forge has.
target/mediamtx:
	@command -v micromamba >/dev/null || { echo "error: the tests get MediaMTX with micromamba: install that" >&2; exit 1; }
	micromamba create --yes --quiet --prefix "$(CURDIR)/$@" --channel conda-forge mediamtx

# The first release, from this repository's history, for the tests that its nodes still link with ours and its code still compiles.
FIRST_RELEASE = c65ffda
target/first-release/debug/hopcast:
	@scripts/setup build
	mkdir -p target/first-release/source
	git archive --output target/first-release/source.tar $(FIRST_RELEASE)
	tar -xf target/first-release/source.tar -C target/first-release/source
	cargo build --locked --manifest-path target/first-release/source/Cargo.toml --target-dir target/first-release

# A simulated camera across simulated radios, on a real kernel in QEMU. It takes minutes, so CI leaves it out.
test-vm: build
	@scripts/setup test vm
	@scripts/unpack busybox-static kmod linux-image-amd64 qemu-system-x86
	tests/vm/run target/release/hopcast

# Ten minutes on each parser. For other times or only some: make fuzz ARGS="60 wire hello"
fuzz:
	@scripts/setup build test
	@command -v cargo-fuzz >/dev/null || cargo install --locked cargo-fuzz
	fuzz/run $(ARGS)

# hopcast beside SRT, RIST, RTP and WebRTC over ns-3's 802.11n and a simpler air. It needs root, and takes 3 hours.
# For a clip of your own: make bench CLIP=foreman.mp4. For the best peers only, 45 minutes: ARGS=--best-only
CLIP = target/bench/generated.y4m
bench: build target/venv $(filter target/bench/%,$(CLIP))
	@scripts/setup test bench
	@command -v npm >/dev/null || scripts/setup node
	cd bench/webrtc && npm ci --no-audit --no-fund
	$$(test $$(id -u) = 0 || echo sudo) env PATH="$$PATH" HOPCAST=target/release/hopcast \
		target/venv/bin/python bench/compare --clip "$(CLIP)" --out target/bench/$$(git describe --always) $(ARGS)

target/bench/generated.y4m: | build
	mkdir -p target/bench
	target/release/hopcast sim clean --set seconds=10 --set warm_up=0 --set every_link.mbps=1000 --max-bitrate 10M --output $@

target/venv: bench/requirements.txt
	@scripts/setup python
	python3 -m venv $@
	$@/bin/pip install --quiet --requirement $<
	touch $@

lint: target/venv
	@scripts/setup build lint
	cargo fmt --check
	target/venv/bin/python scripts/import_cycles.py
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	cargo clippy --workspace --locked --all-targets -- -D warnings
	cargo clippy --workspace --locked --test full -- -D warnings
	cargo clippy -p hopcast --locked --no-default-features -- -D warnings
	@command -v npm >/dev/null || scripts/setup node
	cd cli && npm ci --no-audit --no-fund && npm run lint
	cd bench/webrtc && npm ci --no-audit --no-fund --omit=optional && npm run lint
	cd bench && for check in "ruff format --check --config pyproject.toml . ../tests ../scripts" "ruff check --config pyproject.toml . ../tests ../scripts" mypy; do ../target/venv/bin/$$check || exit; done
	clang-format --dry-run --Werror bench/ns3/air.cc
	clang-tidy --quiet bench/ns3/air.cc -- -std=c++17
	shellcheck $$(git grep -lE '^#!.*\b(ba)?sh$$')
