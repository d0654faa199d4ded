# Makes mini-swe-agent run its commands in prebake's sandboxes. Pass this file with -c, after mini-swe-agent's own
# swebench.yaml or mini.yaml.
environment:
  environment_class: prebake.mini.Environment
  # The output folder of the `prebake run` that built the tasks.
  output_dir: output
  env:
    # swebench.yaml has bash read /root/.bashrc, which activates the conda environment of SWE-bench's images. A sandbox
    # needs no activation. On the backend `local` that file is the host's, and if it cannot be read, bash's complaint
    # comes before the line with which the agent submits.
    BASH_ENV: ""
run:
  # The batch runner executes this first, which tells the environment class which task to open.
  env_startup_command: "# prebake: open {{instance_id}}"
