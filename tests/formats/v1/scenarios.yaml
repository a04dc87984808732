version: 1
scenarios:
  two-dead-sensors:
    about: Two sensors fail on a January morning. Only their actuators are released.
    start: 2021-01-15T06:00
    steps:
      - break_sensor: {target: [first zone, first tank], how: nan}
      - expect: {plc: [first zone, first hub], fault: sensor, within: 5 min, for: 1 step}
      - mend
      - expect: {plc: nothing, within: recovery + 2 steps}
