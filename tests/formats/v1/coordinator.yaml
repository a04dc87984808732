# Run this with `ehubd coordinator`.
version: 1
name: district
step_minutes: 30
horizon_steps: 24
network: {broker: 'tls://127.0.0.1:4222'}
monitoring: {host: 127.0.0.1, port: 9811}
owners:
  hub-1: [hub-1]
  hub-2: [hub-2]
  hub-3: [hub-3]
  umar-1: [umar-1]
  umar-2: [umar-2]
  dfab-3: [dfab-3]
  dfab-4: [dfab-4]
  dfab-5: [dfab-5]
links:
  umar-1: [hub-1]
  umar-2: [hub-1, hub-2]
  dfab-3: [hub-2]
  dfab-4: [hub-2, hub-3]
  dfab-5: [hub-3]
