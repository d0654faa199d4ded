pub fn main(_: &crate::args::TriageArgs, _: &prebake_api::Registry) -> crate::Outcome {
    Ok(2)
}
