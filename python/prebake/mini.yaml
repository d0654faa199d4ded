# Makes mini-swe-agent run its commands in prebake's sandboxes. Pass this file with -c, after mini-swe-agent's own
# swebench.yaml or mini.yaml.
environment:
  environment_class: prebake.mini.Environment
  # The output folder of the `prebake run` that built the tasks.
  output_dir: output
run:
  # The batch runner executes this first, which tells the environment class which task to open.
  env_startup_command: "# prebake: open {{instance_id}}"
