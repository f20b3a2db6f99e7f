//! Every board's build script: gives each of its two programs its own `memory.x`.

fn main() {
    let memory = concat!(env!("CARGO_MANIFEST_DIR"), "/memory");
    println!("cargo::rerun-if-changed={memory}");
    for program in ["application", "bootloader"] {
        let name = format!("{}-{program}", env!("CARGO_PKG_NAME"));
        // The last folds functions whose code is the same into one.
        for argument in [&format!("-L{memory}/{program}"), "-Tlink.x", "--nmagic", "--icf=all"] {
            println!("cargo::rustc-link-arg-bin={name}={argument}");
        }
    }
}
