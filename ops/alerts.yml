# Example alerts for a fleet of shelves. They assume that the scrape job is named "shelves".
groups:
  - name: orv3
    rules:
      - alert: ShelfUnreachable
        expr: up{job="shelves"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The controller does not answer. Its modules work on without it."}
      - alert: BusDead
        expr: orv3_shelf_power_state{state="dead"} == 1
        labels: {severity: critical}
        annotations: {summary: "The rack has no power: neither the mains nor the BBUs carry it."}
      - alert: PowerLossSiren
        expr: orv3_shelf_siren == 1 unless ignoring(state) orv3_shelf_power_state{state="dead"} == 1
        labels: {severity: critical}
        annotations: {summary: "The rack is about to lose power."}
      - alert: ShelfOutage
        # An outage can fall between two scrapes.
        expr: >
          (orv3_shelf_outage == 1 or increase(orv3_shelf_outages_total[10m]) > 0)
          unless ignoring(state) orv3_shelf_power_state{state="dead"} == 1
        labels: {severity: warning}
        annotations: {summary: "The rack is on battery, or has just been."}
      - alert: PeakShave
        # Only a battery shelf has orv3_shelf_outage, so the other kinds that hear it add no alert of their own.
        expr: orv3_shelf_power_state{state="shave"} == 1 and ignoring(state) orv3_shelf_outage
        labels: {severity: info}
        annotations: {summary: "The BBUs were told to discharge. The mains are there; `pmc resume` ends it."}
      - alert: SohTestRunning
        expr: orv3_bbu_soh_test == 1
        labels: {severity: info}
        annotations: {summary: "Slot {{ $labels.slot }} discharges for its SOH test. The mains are there."}
      - alert: PowerUnknown
        expr: orv3_shelf_power_state{state="unknown"} == 1 and ignoring(state) orv3_shelf_outage
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The controller cannot tell whether the rack has power; see `pmc status`."}
      - alert: BbuDetached
        expr: max without(end) (orv3_bbu_override{kind="detach"})
        labels: {severity: warning}
        annotations: {summary: "Slot {{ $labels.slot }} is forbidden to back up the rack; `pmc resume` ends that."}
      - alert: OverrideLeftOn
        # Those of thresholds and of the test's schedule are meant to stay.
        expr: max without(end) (orv3_bbu_override{kind=~"charge_limit|fan|locator"})
        for: 1d
        labels: {severity: info}
        annotations: {summary: "Slot {{ $labels.slot }} has had the override {{ $labels.kind }} for a day."}
      - alert: BackupTooShort
        expr: >
          orv3_chain_backup_seconds < 60 unless orv3_shelf_outage == 1
          unless ignoring(state) orv3_shelf_power_state{state="dead"} == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The rack has {{ $value }} s of backup."}
      - alert: RedundancyLost
        expr: orv3_shelf_redundancy_lost == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A planned module is missing or cannot do its job; `pmc status` says which."}
      - alert: BbuMissing
        expr: orv3_bbu_planned > orv3_bbu_present
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Slot {{ $labels.slot }} is empty or silent."}
      - alert: BbuNeedsReplacing
        expr: orv3_bbu_failed == 1 or orv3_bbu_end_of_life == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The BBU in slot {{ $labels.slot }} has failed or is worn out."}
      - alert: BbuWearingOut
        expr: orv3_bbu_life_left_seconds < 180 * 86400 unless orv3_bbu_end_of_life == 1
        for: 1h
        labels: {severity: info}
        annotations: {summary: "The BBU in slot {{ $labels.slot }} is expected to wear out within half a year."}
      - alert: BbuHot
        expr: orv3_bbu_cell_temperature_celsius > 55
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The cells in slot {{ $labels.slot }} are at {{ $value }} °C."}
      - alert: SohTestHeldUp
        expr: orv3_bbu_soh_test_waiting == 1
        for: 7d
        labels: {severity: info}
        annotations: {summary: "Slot {{ $labels.slot }} cannot run its test; `pmc soh` says why."}
      - alert: ControllerAlarm
        expr: orv3_shelf_alarm == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The alarm {{ $labels.kind }} is raised; `pmc doctor` says what to do."}

  - name: orv3-psu
    rules:
      - alert: MainsLost
        # Only a PSU shelf has the counter, so the battery shelves that repeat its word add no alert of their own.
        expr: >
          (orv3_shelf_mains == 0 and orv3_shelf_mains_losses_total)
          or increase(orv3_shelf_mains_losses_total[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "No PSU of the shelf has mains, or none had a moment ago."}
      - alert: PsuWithoutMains
        expr: orv3_psu_mains == 0 and ignoring(slot) orv3_shelf_mains == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The PSU in slot {{ $labels.slot }} lacks the mains that others have. Check its feed."}
      - alert: NoSparePsu
        expr: >
          orv3_shelf_output_watts > (orv3_shelf_capacity_watts > 0) - max without(slot) (orv3_psu_rated_watts)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "One PSU fewer could not carry the shelf's {{ $value | printf \"%.0f\" }} W."}
      - alert: PsuMissing
        expr: orv3_psu_planned > orv3_psu_present
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Slot {{ $labels.slot }} is empty or silent."}
      - alert: PsuNeedsReplacing
        expr: orv3_psu_failed == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The PSU in slot {{ $labels.slot }} has failed."}
      - alert: PsuAlarm
        # Such as for heat or a fan. The limits are the PSU's own.
        expr: orv3_psu_faults > 0 and orv3_psu_supplying == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The PSU in slot {{ $labels.slot }} still supplies, but raises an alarm; `pmc status` names it."

  - name: orv3-cbu
    rules:
      - alert: CbuMissing
        expr: orv3_cbu_planned > orv3_cbu_present
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Slot {{ $labels.slot }} is empty or silent."}
      - alert: CbuNeedsReplacing
        expr: orv3_cbu_failed == 1 or orv3_cbu_end_of_life == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The CBU in slot {{ $labels.slot }} has failed or is worn out."}
