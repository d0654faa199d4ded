# For mini-swe-agent. Give it with -c, after swebench.yaml or mini.yaml.
environment:
  environment_class: prebake.mini.Environment
  output_dir: output
run:
  env_startup_command: "# prebake: open {{instance_id}}"
