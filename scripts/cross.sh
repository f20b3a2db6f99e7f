# shellcheck shell=bash
# Sourced after tools.sh. Runs cargo for a target other than this machine's.

# Where rustup cannot add a target, Debian's Rust builds its standard library from source.
need_debian_rust() {
    DEBIAN_RUST=$CACHE/debian-rust
    [ -d "$DEBIAN_RUST" ] && return
    echo "Unpacking Debian's Rust, once." >&2
    apt_install binutils
    local packages
    packages=$(apt-cache depends --recurse --important rustc-web rust-web-clippy | grep -E '^(libstd-rust-web|libllvm)' | sort -u)
    # shellcheck disable=SC2086
    unpack_debs "$DEBIAN_RUST" rustc-web rust-web-clippy rust-web-src $packages
}

has_target() {
    [ -d "$(rustc --print sysroot)/lib/rustlib/$1" ] || { [ ! -d "$CACHE/debian-rust" ] && rustup target add "$1" 2>/dev/null; }
}

# cross TARGET CRATES SUBCOMMAND ARGUMENT...: CRATES are those of the standard library that it needs.
cross() {
    local target=$1 crates=$2 subcommand=$3 sysroot
    shift 3
    sysroot=$(rustc --print sysroot)
    if has_target "$target"; then
        cargo "$subcommand" --target "$target" "$@"
        return
    fi
    need_debian_rust
    local cargo=(cargo)
    [ "$subcommand" != clippy ] || cargo=(env "CARGO=$(rustup which cargo 2>/dev/null || command -v cargo)" "$DEBIAN_RUST/usr/bin/cargo-clippy")
    CARGO_TARGET_THUMBV7EM_NONE_EABIHF_LINKER=$(echo "$sysroot"/lib/rustlib/*/bin/rust-lld) \
        LD_LIBRARY_PATH=$(echo "$DEBIAN_RUST"/usr/lib/*-linux-gnu) RUSTC=$DEBIAN_RUST/usr/bin/rustc RUSTC_BOOTSTRAP=1 \
        "${cargo[@]}" "$subcommand" --target "$target" "-Zbuild-std=$crates" "$@"
}

# use_standard_library TARGET: lets a plain, offline `cargo build --target TARGET` work in this shell.
use_standard_library() {
    local target=$1 work
    has_target "$target" && return
    need_debian_rust
    local sysroot=$CACHE/sysroot-$target
    if [ ! -d "$sysroot" ]; then
        work=$(mktemp -d "$sysroot.XXXXXX")
        cargo init --quiet --lib --vcs none --name empty "$work"
        (cd "$work" && CARGO_PROFILE_RELEASE_OPT_LEVEL=s RUSTFLAGS=-Cembed-bitcode=yes \
            cross "$target" std,panic_unwind build --quiet --release --target-dir built)
        install -D -t "$work/tree/lib/rustlib/$target/lib" "$work/built/$target"/release/deps/*.{rlib,rmeta}
        mv "$work/tree" "$sysroot"
        rm -rf "$work"
    fi
    LD_LIBRARY_PATH=$(echo "$DEBIAN_RUST"/usr/lib/*-linux-gnu)
    export LD_LIBRARY_PATH RUSTC=$DEBIAN_RUST/usr/bin/rustc CARGO_ENCODED_RUSTFLAGS=--sysroot=$sysroot
}
