version: 1
scenarios:
  server-down-at-start:
    about: There is no server when the daemon starts. It keeps trying, and takes control once there is one.
    before:
      - stop_server
    steps:
      - expect: {plc: everything, fault: link, within: 3 passes + 1 min, for: 10 min}

  server-new-namespace:
    about: The server goes away, and comes back with its nodes at another namespace index.
    steps:
      - stop_server
      - expect: {plc: everything, fault: link, within: timeout + 1 pass}
      - change_server: {namespace_shift: 3}
      - mend
      - expect: {plc: nothing, no_fault: [link, sensor], within: recovery + 1 step + 5 passes}

  server-new-certificate:
    about: The server restarts with a new certificate from the trusted authority. The encrypted link returns unaided.
    before:
      - secure_link: authority
    steps:
      - expect: {plc: nothing, within: 1 step}
      - change_server: {new_certificate: true}
      - expect: {fault: link, within: 2 passes}
      - expect: {plc: nothing, no_fault: link, within: recovery + 1 step + 5 passes, for: 2 passes}

  server-unknown-certificate:
    about: The server restarts with a certificate that is not the pinned one. The daemon stays away until the new one is pinned.
    before:
      - secure_link: pinned
    steps:
      - expect: {plc: nothing, within: 1 step}
      - change_server: {new_certificate: true}
      - expect: {plc: everything, fault: link, within: timeout + 1 pass, for: 5 passes}
      - pin_certificate

  server-stalled:
    about: The server keeps its connections open and answers nothing. The PLC takes over.
    site: {opcua: {timeout_seconds: 2}}
    steps:
      - stall_server
      - expect: {plc: everything, fault: link, within: timeout + 1 pass}

  server-low-limits:
    about: The server takes at most 10 nodes in one call.
    before:
      - change_server: {max_nodes_per_call: 10}
    steps:
      - expect: {plc: nothing, no_fault: [link, sensor, actuator], within: 1 step, for: 5 passes}

  server-refuses-timestamps:
    about: The server refuses a value that comes with a timestamp, as some PLCs do.
    before:
      - change_server: {refuse_timestamps: true}
    steps:
      - expect: {plc: nothing, no_fault: [link, actuator], within: 1 step, for: 5 passes}
