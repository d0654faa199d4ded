fn main() -> std::process::ExitCode {
    prebake::main(&prebake::registry())
}
