# critical: act now, at any hour. warning: the daemon copes, but owners lose export or a fault is on its way.
# info: a matter for office hours.
# After a change: promtool test rules deploy/prometheus/alerts_test.yml
groups:
  - name: nonfirm
    rules:
      # The first half names the site, and notices a pod that is no longer a target at all.
      # The second notices a target that has not answered for a day, or never did.
      - alert: NonfirmDown
        expr: |
          (group by (site, instance) (last_over_time(nonfirm_alive[1d])) unless on (site) nonfirm_alive)
          or on (instance) (group by (instance) (up{job="nonfirm"} == 0))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer."
          runbook: docs/runbook.md#nonfirmdown

      - alert: NonfirmStalled
        expr: nonfirm_alive == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the daemon answers, but has stopped working."
          runbook: docs/runbook.md#nonfirmstalled

      - alert: NonfirmCannotStore
        expr: nonfirm_store_failing == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: nothing can be stored, so gateways hold their secure limits."
          runbook: docs/runbook.md#nonfirmcannotstore

      - alert: NonfirmNoPlan
        expr: nonfirm_plan_covers_present == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: no plan covers the present."
          runbook: docs/runbook.md#nonfirmnoplan

      - alert: NonfirmBrokerDown
        expr: nonfirm_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: there is no connection to the broker."
          runbook: docs/runbook.md#nonfirmbrokerdown

      - alert: NonfirmBrokerRefusing
        expr: nonfirm_broker_refusing == 1 or (nonfirm_broker_undelivered_messages > 0 and nonfirm_broker_connected == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the broker does not accept the limits."
          runbook: docs/runbook.md#nonfirmbrokerrefusing

      # Here and for the guard, the counter catches what began and ended between two scrapes.
      # This one is stored, so a crash can set it back a little; increase() would take that for a restart from zero.
      - alert: NonfirmLimitExceeded
        expr: |
          nonfirm_der_exceeding == 1
          or nonfirm_der_exceedances_total > min_over_time(nonfirm_der_exceedances_total[5m])
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.der }} exported more than its limit."
          runbook: docs/runbook.md#nonfirmlimitexceeded

      - alert: NonfirmGuardTripped
        expr: nonfirm_guard_tripped == 1 or increase(nonfirm_guard_trips_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the guard dropped every limit to its secure value."
          runbook: docs/runbook.md#nonfirmguardtripped

      - alert: NonfirmHandoverDegraded
        expr: nonfirm_handover_degraded == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the limits around silent gateways are a fallback."
          runbook: docs/runbook.md#nonfirmhandoverdegraded

      - alert: NonfirmGatewaySilent
        expr: nonfirm_der_silent == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the gateway of {{ $labels.der }} does not acknowledge its limits."
          runbook: docs/runbook.md#nonfirmgatewaysilent

      - alert: NonfirmRunFailing
        expr: nonfirm_last_run_failed == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: planning runs fail."
          runbook: docs/runbook.md#nonfirmrunfailing

      - alert: NonfirmPlanStale
        expr: time() - (nonfirm_last_success_timestamp_seconds > 0) > 2 * nonfirm_replan_interval_seconds
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: two runs in a row gave no plan."
          runbook: docs/runbook.md#nonfirmplanstale

      - alert: NonfirmNoPlanForTomorrow
        expr: nonfirm_tomorrow_due == 1 and nonfirm_tomorrow_planned == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: tomorrow is due and not planned."
          runbook: docs/runbook.md#nonfirmnoplanfortomorrow

      # A new site may lack history for weeks. That has its own alert, so that it can be silenced alone.
      - alert: NonfirmPlanDegraded
        expr: |
          nonfirm_plan_degraded == 1 unless on (site)
          (nonfirm_plan_fallback_steps{source="risk"} unless on (site) nonfirm_plan_fallback_steps{source!="risk"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the plan is degraded."
          runbook: docs/runbook.md#nonfirmplandegraded

      - alert: NonfirmFeedDown
        expr: nonfirm_feed_up{feed!="outages"} == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the {{ $labels.feed }} feed is down."
          runbook: docs/runbook.md#nonfirmfeeddown

      - alert: NonfirmSiteEditBroken
        expr: nonfirm_site_edit_broken == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: an edit of the register or the network cannot be loaded."
          runbook: docs/runbook.md#nonfirmsiteeditbroken

      - alert: NonfirmLiveBreach
        expr: nonfirm_live_breaches > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: measurements show the grid past a limit."
          runbook: docs/runbook.md#nonfirmlivebreach

      - alert: NonfirmOutageListBroken
        expr: nonfirm_feed_up{feed="outages"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the outage list cannot be read, so new works are not allowed for."
          runbook: docs/runbook.md#nonfirmoutagelistbroken

      - alert: NonfirmNoRiskHistory
        expr: nonfirm_plan_fallback_steps{source="risk"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the margins for forecast error lack history."
          runbook: docs/runbook.md#nonfirmnoriskhistory

      - alert: NonfirmCaseFailed
        expr: nonfirm_plan_failed_case_steps > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a listed loss leaves no power flow."
          runbook: docs/runbook.md#nonfirmcasefailed

      - alert: NonfirmStationFailing
        expr: nonfirm_station_failing == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the IEC 104 station {{ $labels.station }} is down or astray."
          runbook: docs/runbook.md#nonfirmstationfailing

      - alert: NonfirmLiveDegraded
        expr: nonfirm_live_failing == 1 or (nonfirm_live_degraded == 1 and nonfirm_live_estimated == 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: live control fails, or acts on a fallback."
          runbook: docs/runbook.md#nonfirmlivedegraded

      - alert: NonfirmLiveBlind
        expr: nonfirm_live_estimated == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: live control has too few measurements."
          runbook: docs/runbook.md#nonfirmliveblind

      # While all measurements are lost, NonfirmLiveBlind speaks for every point.
      - alert: NonfirmPointSetAside
        expr: nonfirm_point_good == 0 and on (site) nonfirm_live_estimated == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the point {{ $labels.point }} is set aside."
          runbook: docs/runbook.md#nonfirmpointsetaside

      # A repeat loses nothing.
      - alert: NonfirmMeasurementsDropped
        expr: increase(nonfirm_dropped_measurements_total{reason!="repeated"}[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: measurements keep being dropped as {{ $labels.reason }}."
          runbook: docs/runbook.md#nonfirmmeasurementsdropped

      - alert: NonfirmCutIgnored
        expr: nonfirm_der_ignoring == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.der }} ignores a cut, so others are cut in its place."
          runbook: docs/runbook.md#nonfirmcutignored

      - alert: NonfirmUnplannedSwitching
        expr: nonfirm_live_unplanned_switches > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a switch is not in its planned position."
          runbook: docs/runbook.md#nonfirmunplannedswitching

      - alert: NonfirmCapNear
        expr: nonfirm_der_cap_used_ratio >= 0.8 < 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.der }} is near its cap on {{ $labels.direction }} curtailment."
          runbook: docs/runbook.md#nonfirmcapnear

      - alert: NonfirmCapSpent
        expr: nonfirm_der_cap_used_ratio >= 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.der }} has spent its cap on {{ $labels.direction }} curtailment."
          runbook: docs/runbook.md#nonfirmcapspent
