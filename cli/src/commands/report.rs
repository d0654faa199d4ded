pub fn main(_: &crate::args::ReportArgs) -> crate::Outcome {
    Ok(2)
}
