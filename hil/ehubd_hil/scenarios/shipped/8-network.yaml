version: 1
scenarios:
  network-standby:
    about: The leading coordinator freezes. The standby leads the next cycle, and stays the only leader after the thaw.
    <<: &networked {stage: networked, pass_seconds: 120, site: {safety: {max_held_steps: 1}}}
    steps:
      - start_standby
      - stop_coordinator: SIGSTOP
      - expect_cycle: {led_by: standby}
      - wait_for_cycle: 1 s
      - mend
      - expect_cycle: {led_by: standby}

  network-coordinator-gone:
    about: The only coordinator is killed. Every agent holds its plan, then plans alone, and rejoins a new one.
    <<: *networked
    steps:
      - stop_coordinator: SIGKILL
      - expect_cycle: {held: everybody}
      - expect_cycle: {alone: everybody}
      - expect: {plc: nothing}
      - mend
      - expect_cycle

  network-broker-gone:
    about: The broker is killed. Every agent holds its plan, then plans alone, and rejoins once it is back.
    <<: *networked
    steps:
      - stop_broker
      - expect_cycle: {held: everybody}
      - expect_cycle: {alone: everybody}
      - expect: {plc: nothing}
      - mend
      - expect_cycle

  network-broker-upgraded:
    about: The broker starts on a store that an older version wrote. The coordinator takes the bucket as it is.
    <<: *networked
    before:
      - upgrade_broker
    steps:
      - expect_cycle: {lease: true}

  network-broker-disk-full:
    about: The broker's disk is full. The agents agree all the same, and the store works again once there is room.
    <<: *networked
    steps:
      - fill_broker_disk
      - expect_cycle: {lease: false}
      - mend
      - expect_cycle: {lease: true}
      - expect: {plc: nothing}

  network-cluster-node-lost:
    about: A cluster of three loses the node that everybody uses, and then the one that they moved to. No cycle is missed.
    <<: *networked
    before:
      - run_cluster
    steps:
      - expect_cycle
      - stop_broker: 1
      - expect_cycle: {lease: true}
      - mend
      - stop_broker: 2
      - expect_cycle: {lease: true}
      - expect: {plc: nothing}

  network-slow-building:
    about: One building answers too late. It becomes a fixed demand and holds its plan; the rest agree in time.
    <<: *networked
    steps:
      - slow_down: first building
      - expect_cycle: {held: first building}
      - expect: {plc: nothing}
      - mend
      - expect_cycle

  network-partition:
    about: A hub is cut off in mid-negotiation. The rest agree, and its late messages do no harm when they arrive.
    <<: *networked
    steps:
      - partition: {agents: first hub, after_answers: 1}
      - expect_cycle: {held: first hub}
      - expect: {plc: nothing}
      - mend
      - expect_cycle

  network-absent-hub:
    about: A hub's process is killed. Its PLC takes over, and the rest go on agreeing without it.
    <<: *networked
    steps:
      - stop_agent: {agents: first hub, by: SIGKILL}
      - expect_cycle
      - expect: {plc: first whole hub}
      - expect_cycle
      - mend
      - expect_cycle

  network-join-and-leave:
    about: A building is absent at the start, joins between two cycles, and leaves again.
    <<: *networked
    before:
      - stop_agent: first building
    steps:
      - expect_cycle
      - mend
      - expect_cycle
      - expect: {plc: nothing, within: 3 passes}
      - stop_agent: first building
      - expect_cycle
      - expect: {plc: first building}

  network-skewed-clocks:
    about: The coordinator's clock is hours off and a hub's is late, and all agree. A building that is far ahead negotiates apart.
    <<: *networked
    steps:
      - skew_clock: {behind: 5 h}
      - skew_clock: {agents: first hub, behind: 1 s}
      - expect_cycle
      - skew_clock: {agents: first building, ahead: 0.3 steps}
      - expect_cycle: {apart: first building}
      - expect: {plc: nothing}
      - mend
      - expect_cycle
