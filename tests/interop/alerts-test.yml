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
