rule_files: [../../ops/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: orv3_shelf_outages_total, values: "0 0 1x30"}
      - {series: orv3_shelf_outage, values: "0x30"}
      - {series: 'orv3_bbu_planned{slot="2"}', values: "1x30"}
      - {series: 'orv3_bbu_present{slot="2"}', values: "1 0x30"}
      - {series: 'orv3_bbu_planned{slot="5"}', values: "0x30"}
      - {series: 'orv3_bbu_present{slot="5"}', values: "0x30"}
    alert_rule_test:
      - eval_time: 3m
        alertname: ShelfOutage
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The rack is on battery, or has just been."}
      - {eval_time: 20m, alertname: ShelfOutage}
      - {eval_time: 5m, alertname: BbuMissing}
      - eval_time: 15m
        alertname: BbuMissing
        exp_alerts:
          - exp_labels: {severity: warning, slot: "2"}
            exp_annotations: {summary: "Slot 2 is empty or silent."}

  # One shelf in each state, and a capacitor shelf that cannot tell.
  - interval: 1m
    input_series:
      - {series: 'orv3_shelf_power_state{instance="mains",state="mains"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="mains",state="dead"}', values: "0x30"}
      - {series: 'orv3_shelf_outage{instance="mains"}', values: "0x30"}
      - {series: 'orv3_shelf_power_state{instance="battery",state="battery"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="battery",state="dead"}', values: "0x30"}
      - {series: 'orv3_shelf_outage{instance="battery"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="shave",state="shave"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="shave",state="dead"}', values: "0x30"}
      - {series: 'orv3_shelf_outage{instance="shave"}', values: "0x30"}
      - {series: 'orv3_shelf_power_state{instance="test",state="test"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="test",state="dead"}', values: "0x30"}
      - {series: 'orv3_shelf_outage{instance="test"}', values: "0x30"}
      - {series: 'orv3_shelf_power_state{instance="dead",state="dead"}', values: "1x30"}
      - {series: 'orv3_shelf_outage{instance="dead"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="unknown",state="unknown"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="unknown",state="dead"}', values: "0x30"}
      - {series: 'orv3_shelf_outage{instance="unknown"}', values: "0x30"}
      - {series: 'orv3_shelf_siren{instance="battery"}', values: "1x30"}
      - {series: 'orv3_shelf_siren{instance="dead"}', values: "1x30"}
      - {series: 'orv3_bbu_soh_test{instance="test",slot="3"}', values: "1x30"}
      - {series: 'orv3_bbu_soh_test{instance="mains",slot="3"}', values: "0x30"}
      - {series: 'orv3_shelf_power_state{instance="capacitors",state="unknown"}', values: "1x30"}
      - {series: 'orv3_shelf_power_state{instance="supplies",state="shave"}', values: "1x30"}
      # A short circuit, with mains.
      - {series: 'orv3_shelf_power_state{instance="shorted",state="dead"}', values: "1x30"}
      - {series: 'orv3_chain_backup_seconds{instance="shorted"}', values: "0x30"}
      - {series: 'orv3_chain_backup_seconds{instance="mains"}', values: "40x30"}
      - {series: 'orv3_chain_backup_seconds{instance="battery"}', values: "40x30"}
    alert_rule_test:
      - eval_time: 10m
        alertname: BusDead
        exp_alerts:
          - exp_labels: {severity: critical, instance: dead, state: dead}
            exp_annotations: {summary: "The rack has no power: neither the mains nor the BBUs carry it."}
          - exp_labels: {severity: critical, instance: shorted, state: dead}
            exp_annotations: {summary: "The rack has no power: neither the mains nor the BBUs carry it."}
      - eval_time: 10m
        alertname: ShelfOutage
        exp_alerts:
          - exp_labels: {severity: warning, instance: battery}
            exp_annotations: {summary: "The rack is on battery, or has just been."}
      - eval_time: 10m
        alertname: PowerLossSiren
        exp_alerts:
          - exp_labels: {severity: critical, instance: battery}
            exp_annotations: {summary: "The rack is about to lose power."}
      - eval_time: 10m
        alertname: PeakShave
        exp_alerts:
          - exp_labels: {severity: info, instance: shave, state: shave}
            exp_annotations: {summary: "The BBUs were told to discharge. The mains are there; `pmc resume` ends it."}
      - eval_time: 10m
        alertname: SohTestRunning
        exp_alerts:
          - exp_labels: {severity: info, instance: test, slot: "3"}
            exp_annotations: {summary: "Slot 3 discharges for its SOH test. The mains are there."}
      - eval_time: 10m
        alertname: PowerUnknown
        exp_alerts:
          - exp_labels: {severity: warning, instance: unknown, state: unknown}
            exp_annotations: {summary: "The controller cannot tell whether the rack has power; see `pmc status`."}
      - eval_time: 10m
        alertname: BackupTooShort
        exp_alerts:
          - exp_labels: {severity: critical, instance: mains}
            exp_annotations: {summary: "The rack has 40 s of backup."}

  - interval: 1m
    input_series:
      - {series: 'orv3_bbu_override{slot="1",kind="detach",end="timed"}', values: "1x30"}
      # The daemon restarts, and then knows only the latest end.
      - {series: 'orv3_bbu_override{slot="2",kind="charge_limit",end="timed"}', values: "1x600"}
      - {series: 'orv3_bbu_override{slot="2",kind="charge_limit",end="at_latest"}', values: "_x600 1x900"}
      - {series: 'orv3_bbu_override{slot="3",kind="soh_interval",end="on_command"}', values: "1x1500"}
    alert_rule_test:
      - eval_time: 1m
        alertname: BbuDetached
        exp_alerts:
          - exp_labels: {severity: warning, slot: "1", kind: detach}
            exp_annotations: {summary: "Slot 1 is forbidden to back up the rack; `pmc resume` ends that."}
      - {eval_time: 23h, alertname: OverrideLeftOn}
      - eval_time: 25h
        alertname: OverrideLeftOn
        exp_alerts:
          - exp_labels: {severity: info, slot: "2", kind: charge_limit}
            exp_annotations: {summary: "Slot 2 has had the override charge_limit for a day."}

  # Three PSU shelves: one loses its mains for a while, one is loaded beyond a spare, and one has trouble in its slots.
  - interval: 1m
    input_series:
      - {series: 'orv3_shelf_mains{instance="dark"}', values: "1 1 0x10 1x30"}
      - {series: 'orv3_shelf_mains_losses_total{instance="dark"}', values: "0 0 1x40"}
      - {series: 'orv3_psu_mains{instance="dark",slot="0"}', values: "1 1 0x10 1x30"}
      - {series: 'orv3_psu_rated_watts{instance="dark",slot="0"}', values: "3000x40"}
      - {series: 'orv3_shelf_capacity_watts{instance="dark"}', values: "18000 18000 0x10 18000x30"}
      - {series: 'orv3_shelf_output_watts{instance="dark"}', values: "15000 15000 0x10 15000x30"}
      - {series: 'orv3_psu_rated_watts{instance="full",slot="0"}', values: "3000x40"}
      - {series: 'orv3_psu_rated_watts{instance="full",slot="1"}', values: "3000x40"}
      - {series: 'orv3_shelf_capacity_watts{instance="full"}', values: "18000x40"}
      - {series: 'orv3_shelf_output_watts{instance="full"}', values: "15001x40"}
      - {series: 'orv3_shelf_mains{instance="ill"}', values: "1x40"}
      - {series: 'orv3_psu_mains{instance="ill",slot="1"}', values: "0x40"}
      - {series: 'orv3_psu_failed{instance="ill",slot="2"}', values: "1x40"}
      - {series: 'orv3_psu_planned{instance="ill",slot="3"}', values: "1x40"}
      - {series: 'orv3_psu_present{instance="ill",slot="3"}', values: "0x40"}
      - {series: 'orv3_psu_faults{instance="ill",slot="1"}', values: "2x40"}
      - {series: 'orv3_psu_supplying{instance="ill",slot="1"}', values: "0x40"}
      - {series: 'orv3_psu_faults{instance="ill",slot="4"}', values: "1x40"}
      - {series: 'orv3_psu_supplying{instance="ill",slot="4"}', values: "1x40"}
      # A battery shelf that hears the dark one.
      - {series: 'orv3_shelf_mains{instance="batteries"}', values: "1 1 0x10 1x30"}
    alert_rule_test:
      - eval_time: 12m
        alertname: MainsLost
        exp_alerts:
          - exp_labels: {severity: critical, instance: dark}
            exp_annotations: {summary: "No PSU of the shelf has mains, or none had a moment ago."}
      - {eval_time: 30m, alertname: MainsLost}
      - eval_time: 10m
        alertname: PsuWithoutMains
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, slot: "1"}
            exp_annotations: {summary: "The PSU in slot 1 lacks the mains that others have. Check its feed."}
      - {eval_time: 2m, alertname: NoSparePsu}
      - eval_time: 10m
        alertname: NoSparePsu
        exp_alerts: &full
          - exp_labels: {severity: warning, instance: full}
            exp_annotations: {summary: "One PSU fewer could not carry the shelf's 15001 W."}
      - {eval_time: 30m, alertname: NoSparePsu, exp_alerts: *full}
      - eval_time: 15m
        alertname: PsuNeedsReplacing
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, slot: "2"}
            exp_annotations: {summary: "The PSU in slot 2 has failed."}
      - eval_time: 15m
        alertname: PsuMissing
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, slot: "3"}
            exp_annotations: {summary: "Slot 3 is empty or silent."}
      - eval_time: 15m
        alertname: PsuAlarm
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, slot: "4"}
            exp_annotations: {summary: "The PSU in slot 4 still supplies, but raises an alarm; `pmc status` names it."}
      - {eval_time: 5m, alertname: ShelfOutage}

  - interval: 1m
    input_series:
      - {series: 'orv3_cbu_planned{slot="0"}', values: "1x30"}
      - {series: 'orv3_cbu_present{slot="0"}', values: "0x30"}
      - {series: 'orv3_cbu_failed{slot="1"}', values: "0x30"}
      - {series: 'orv3_cbu_end_of_life{slot="1"}', values: "1x30"}
    alert_rule_test:
      - eval_time: 15m
        alertname: CbuMissing
        exp_alerts:
          - exp_labels: {severity: warning, slot: "0"}
            exp_annotations: {summary: "Slot 0 is empty or silent."}
      - eval_time: 15m
        alertname: CbuNeedsReplacing
        exp_alerts:
          - exp_labels: {severity: warning, slot: "1"}
            exp_annotations: {summary: "The CBU in slot 1 has failed or is worn out."}
