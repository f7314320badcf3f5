use crate::support::{complaint, fuselane, printed, run, with_input};

const JOIN: [&str; 5] = [
    "--format",
    "csv",
    "--no-header",
    "-c",
    "CREATE TABLE t AS SELECT range AS id, range % 10 AS digit FROM range(50000);
     SELECT count(*), sum(a.id) FROM t a JOIN t b ON a.id = b.id * 2 WHERE b.digit < 3",
];
const ANSWER: &str = "7500,187440000\n";

#[test]
fn every_instruction_set_gives_the_answer() {
    for level in ["scalar", "avx2", "avx512"] {
        for backend in ["auto", "cranelift", "interpreter"] {
            let mut command = fuselane(&JOIN);
            command.args(["--backend", backend, "--threads", "3"]).env("FUSELANE_SIMD", level);
            assert_eq!(printed(command.output().unwrap()), ANSWER, "{level} {backend}");
        }
    }
    let doctor = fuselane(&["doctor"]).env("FUSELANE_SIMD", "scalar").output().unwrap();
    assert!(printed(doctor).contains("instruction set  scalar"));
    let unknown = fuselane(&JOIN).env("FUSELANE_SIMD", "mmx").output().unwrap();
    assert!(complaint(unknown).contains("FUSELANE_SIMD"));
}

#[test]
fn without_llvm_only_asking_for_it_fails() {
    let without = |arguments: &[&str]| {
        fuselane(arguments).env("FUSELANE_LLVM", "/nowhere/libLLVM.so").output().unwrap()
    };
    assert_eq!(printed(without(&JOIN)), ANSWER);
    let forced = complaint(without(&[&JOIN[..], &["--backend", "llvm"]].concat()));
    assert!(forced.contains("/nowhere/libLLVM.so"), "{forced}");
    let doctor = printed(without(&["doctor"]));
    assert!(doctor.contains("not found") && doctor.contains("slower"), "{doctor}");
}

#[test]
fn the_demo_times_every_query() {
    let table = printed(run(&["demo", "--scale", "0.001"]));
    assert_eq!(table.lines().filter(|line| line.starts_with('Q')).count(), 22, "{table}");
    assert!(table.contains("loaded 8695 rows") && table.contains("geometric mean"), "{table}");
}

#[test]
fn the_benchmark_can_generate_data_and_time_queries_on_it() {
    let folder = tempfile::tempdir().unwrap();
    let generate = ["bench", "generate", "--scale", "0.001", "."];
    printed(fuselane(&generate).current_dir(&folder).output().unwrap());
    assert!(folder.path().join("queries/q22.sql").exists());
    let requests =
        "{\"sql\": \"SELECT count(*), NULL FROM 'lineitem.parquet'\", \"rows\": true}\n{}";
    let served =
        with_input(fuselane(&["bench", "serve"]).current_dir(&folder), requests.as_bytes());
    let replies: Vec<serde_json::Value> =
        printed(served).lines().map(|l| l.parse().unwrap()).collect();
    assert_eq!(replies[1]["rows"], serde_json::json!([["6005", null]]));
    assert!(replies[1]["seconds"].is_f64() && replies[2]["error"].is_string());
}

#[test]
fn completions_know_the_flags() {
    assert!(printed(run(&["completions", "bash"])).contains("--memory-limit"));
}

#[test]
fn the_join_order_benchmark_prints_tables_and_plots_them() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = fuselane(&["bench", "joinorder", "--max-relations", "10", "--milp-ms", "0"]);
    command.args(["--plots", "."]).env_remove("FUSELANE_TEST_DATA").current_dir(&folder);
    let tables = printed(command.output().unwrap());
    assert!(tables.contains("dphyp") && tables.contains("clique"), "{tables}");
    assert!(folder.path().join("joinorder-star.svg").exists());
    assert!(complaint(run(&["bench", "joinorder", "--job", "/nowhere"])).contains("/nowhere"));
}

#[test]
fn the_spectrum_checks_every_plan_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = fuselane(&["bench", "spectrum", "--tpch", "14", "--scale", "0.001"]);
    command.args(["--backend", "cranelift", "--svg", "plans.svg"]).current_dir(&folder);
    let table = printed(command.output().unwrap());
    assert!(table.contains("partitioning=all") && table.contains("agree"), "{table}");
    assert!(folder.path().join("plans.svg").exists());
    let random = run(&["bench", "spectrum", "SELECT random() FROM range(9) WHERE range > 1"]);
    assert!(complaint(random).contains("differ"));
}
