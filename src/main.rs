//! The `replyline` command. All of its code is in the library, so that tests and fuzzers can import it.

fn main() -> std::process::ExitCode {
    replyline::cli::run()
}
