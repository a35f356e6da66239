# critical: act now, at any hour. warning: the daemon copes, but owners lose export or a fault is on its way.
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

      - alert: NonfirmPlanDegraded
        expr: nonfirm_plan_degraded == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the plan is degraded."
          runbook: docs/runbook.md#nonfirmplandegraded

      - alert: NonfirmFeedDown
        expr: nonfirm_feed_up == 0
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
