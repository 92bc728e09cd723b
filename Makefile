# Each target installs the system packages that it lacks (see scripts/packages.txt), and builds what it needs.

# Where rustup puts cargo, for a shell opened before it was installed.
export PATH := $(PATH):$(HOME)/.cargo/bin

.PHONY: build demo test test-full test-vm lint

# The program, as target/release/hopcast.
build:
	@scripts/setup build
	cargo build --release --locked

# Streams video across a small lossy mesh on this machine. For options: make demo ARGS="clip.mp4 --seconds 60"
demo: build
	target/release/hopcast demo $(ARGS)

# Every test that needs neither root nor sample data.
test:
	@scripts/setup build test
	cargo test --workspace --locked

# The tests that need root, the sample videos or other people's programs.
test-full:
	@scripts/setup build test full
	@scripts/unpack prometheus
	cargo test --workspace --locked --test full
	@scripts/unpack prometheus

# A simulated camera across simulated radios, on a real kernel in QEMU. It takes minutes, so CI leaves it out.
test-vm: build
	@scripts/setup test vm
	@scripts/unpack busybox-static kmod linux-image-amd64 qemu-system-x86
	tests/vm/run target/release/hopcast

lint:
	@scripts/setup build lint
	cargo fmt --check
	cargo clippy --workspace --locked --all-targets -- -D warnings
	cargo clippy --workspace --locked --test full -- -D warnings
	@command -v npm >/dev/null || scripts/setup node
	cd cli && npm ci --no-audit --no-fund && npm run lint
	shellcheck $$(git grep -lE '^#!.*\b(ba)?sh$$')
