fn main() -> std::process::ExitCode {
    egp::main()
}
