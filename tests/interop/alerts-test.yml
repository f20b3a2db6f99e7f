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
