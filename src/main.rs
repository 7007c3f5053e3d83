fn main() -> std::process::ExitCode {
    kpath::main()
}
