version: 1
scenarios:
  daemon-sigterm:
    about: SIGTERM arrives while a write waits for its answer. The daemon releases everything before it ends.
    steps:
      - signal: {name: SIGTERM, in_mid_write: true}
      - expect: {plc: everything, at_rest: everything, for: 2 passes}

  daemon-sigkill:
    about: The daemon is killed. The PLC takes over by itself, and a new daemon takes control again.
    steps:
      - signal: SIGKILL
      - expect: {plc: everything, within: timeout, for: 3 passes}

  daemon-sigstop:
    about: The daemon freezes across a step boundary, with its connection open. The PLC takes over, and control returns after the thaw.
    steps:
      - signal: SIGSTOP
      - expect: {plc: everything, within: timeout, for: 1 step}

  daemon-restart:
    about: The daemon is killed and restarted in mid-step. It resumes the step from its journal, and the plant notices nothing.
    steps:
      - wait: 0.4 steps
      - restart_daemon: SIGKILL
      - expect: {plc: nothing, fresh_plans: 1, within: 1 step}

  daemon-second-instance:
    about: A second daemon is started on the same site. It is refused, and the first is not disturbed.
    steps:
      - second_daemon
      - expect: {plc: nothing, source: plan, for: timeout + 2 passes}

  daemon-disk-full:
    about: No file can be written. Control goes on, and the journal catches up afterwards.
    steps:
      - fill_disk
      - expect: {plc: nothing, source: plan, for: 1 step}
      - expect: {plc: nothing, fault: journal, within: 1 step}
