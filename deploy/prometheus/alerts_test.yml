# One sample a minute; `0x9` is ten samples of 0. Each alert is seen quiet, then firing, then quiet again.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a daemon that stops answering alerts once, with its site
    interval: 1m
    input_series:
      - {series: 'nonfirm_alive{site="north", instance="a"}', values: 1x4 stale _x4 1x4}
      - {series: 'up{job="nonfirm", instance="a"}', values: 1x4 0x4 1x4}
    alert_rule_test:
      - {eval_time: 6m, alertname: NonfirmDown}
      - eval_time: 7m
        alertname: NonfirmDown
        exp_alerts:
          - exp_labels: {site: north, instance: a, severity: critical}
            exp_annotations:
              summary: "The daemon at a does not answer."
              runbook: docs/runbook.md#nonfirmdown
      - {eval_time: 11m, alertname: NonfirmDown}

  - name: a pod that vanishes alerts until its successor is up
    interval: 1m
    input_series:
      - {series: 'nonfirm_alive{site="north", instance="a"}', values: 1x4 stale}
      - {series: 'nonfirm_alive{site="north", instance="b"}', values: _x10 1x4}
    alert_rule_test:
      - {eval_time: 6m, alertname: NonfirmDown}
      - eval_time: 7m
        alertname: NonfirmDown
        exp_alerts:
          - exp_labels: {site: north, instance: a, severity: critical}
            exp_annotations:
              summary: "The daemon at a does not answer."
              runbook: docs/runbook.md#nonfirmdown
      - {eval_time: 11m, alertname: NonfirmDown}

  - name: a target that never answered alerts, and other jobs do not
    interval: 1m
    input_series:
      - {series: 'up{job="nonfirm", instance="a"}', values: 0x4 1}
      - {series: 'up{job="node", instance="b"}', values: 0x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: NonfirmDown}
      - eval_time: 2m
        alertname: NonfirmDown
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: "The daemon at a does not answer."
              runbook: docs/runbook.md#nonfirmdown
      - {eval_time: 5m, alertname: NonfirmDown}

  - name: a stall alerts after a minute
    interval: 1m
    input_series:
      - {series: 'nonfirm_alive{site="north"}', values: 1 0x3 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: NonfirmStalled}
      - eval_time: 2m
        alertname: NonfirmStalled
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: the daemon answers, but has stopped working."
              runbook: docs/runbook.md#nonfirmstalled
      - {eval_time: 5m, alertname: NonfirmStalled}

  - name: a full disk alerts at once
    interval: 1m
    input_series:
      - {series: 'nonfirm_store_failing{site="north"}', values: 0 1 0}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmCannotStore}
      - eval_time: 1m
        alertname: NonfirmCannotStore
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: nothing can be stored, so gateways hold their secure limits."
              runbook: docs/runbook.md#nonfirmcannotstore
      - {eval_time: 2m, alertname: NonfirmCannotStore}

  - name: a first run has ten minutes
    interval: 1m
    input_series:
      - {series: 'nonfirm_plan_covers_present{site="north"}', values: 0x11 1}
    alert_rule_test:
      - {eval_time: 9m, alertname: NonfirmNoPlan}
      - eval_time: 10m
        alertname: NonfirmNoPlan
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: no plan covers the present."
              runbook: docs/runbook.md#nonfirmnoplan
      - {eval_time: 12m, alertname: NonfirmNoPlan}

  - name: a broker's restart is no outage
    interval: 1m
    input_series:
      - {series: 'nonfirm_broker_connected{site="north"}', values: 1 0 0 1 0x3 1}
    alert_rule_test:
      - {eval_time: 2m, alertname: NonfirmBrokerDown}
      - {eval_time: 5m, alertname: NonfirmBrokerDown}
      - eval_time: 6m
        alertname: NonfirmBrokerDown
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: there is no connection to the broker."
              runbook: docs/runbook.md#nonfirmbrokerdown
      - {eval_time: 8m, alertname: NonfirmBrokerDown}

  - name: denied messages alert
    interval: 1m
    input_series:
      - {series: 'nonfirm_broker_refusing{site="north"}', values: 0 1x3 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: NonfirmBrokerRefusing}
      - eval_time: 3m
        alertname: NonfirmBrokerRefusing
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: the broker does not accept the limits."
              runbook: docs/runbook.md#nonfirmbrokerrefusing
      - {eval_time: 5m, alertname: NonfirmBrokerRefusing}

  - name: messages that wait alert only while the broker is connected
    interval: 1m
    input_series:
      - {series: 'nonfirm_broker_undelivered_messages{site="north"}', values: 26x9 0}
      - {series: 'nonfirm_broker_connected{site="north"}', values: 0x4 1x5}
    alert_rule_test:
      - {eval_time: 4m, alertname: NonfirmBrokerRefusing}
      - eval_time: 7m
        alertname: NonfirmBrokerRefusing
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: the broker does not accept the limits."
              runbook: docs/runbook.md#nonfirmbrokerrefusing
      - {eval_time: 10m, alertname: NonfirmBrokerRefusing}

  - name: an export above the limit alerts once
    interval: 1m
    input_series:
      - {series: 'nonfirm_der_exceeding{site="north", der="PV3"}', values: 0 1 1 0x9}
      - {series: 'nonfirm_der_exceedances_total{site="north", der="PV3"}', values: 7 9 11x10}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmLimitExceeded}
      - eval_time: 2m
        alertname: NonfirmLimitExceeded
        exp_alerts:
          - exp_labels: {site: north, der: PV3, severity: critical}
            exp_annotations:
              summary: "north: PV3 exported more than its limit."
              runbook: docs/runbook.md#nonfirmlimitexceeded
      - {eval_time: 9m, alertname: NonfirmLimitExceeded}

  - name: one between two scrapes alerts too, and a count that falls back does not
    interval: 1m
    input_series:
      - {series: 'nonfirm_der_exceeding{site="north", der="PV3"}', values: 0x20}
      - {series: 'nonfirm_der_exceedances_total{site="north", der="PV3"}', values: 7 7 8x9 7x8}
    alert_rule_test:
      - {eval_time: 1m, alertname: NonfirmLimitExceeded}
      - eval_time: 2m
        alertname: NonfirmLimitExceeded
        exp_alerts:
          - exp_labels: {site: north, der: PV3, severity: critical}
            exp_annotations:
              summary: "north: PV3 exported more than its limit."
              runbook: docs/runbook.md#nonfirmlimitexceeded
      - {eval_time: 13m, alertname: NonfirmLimitExceeded}

  - name: a trip alerts for as long as it lasts
    interval: 1m
    input_series:
      - {series: 'nonfirm_guard_tripped{site="north"}', values: 0 1x29 0}
      - {series: 'nonfirm_guard_trips_total{site="north"}', values: 0 1x30}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmGuardTripped}
      - eval_time: 25m
        alertname: NonfirmGuardTripped
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: the guard dropped every limit to its secure value."
              runbook: docs/runbook.md#nonfirmguardtripped
      - {eval_time: 31m, alertname: NonfirmGuardTripped}

  - name: a trip between two scrapes alerts too
    interval: 1m
    input_series:
      - {series: 'nonfirm_guard_tripped{site="north"}', values: 0x20}
      - {series: 'nonfirm_guard_trips_total{site="north"}', values: 0 0 1x18}
    alert_rule_test:
      - {eval_time: 1m, alertname: NonfirmGuardTripped}
      - eval_time: 2m
        alertname: NonfirmGuardTripped
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: the guard dropped every limit to its secure value."
              runbook: docs/runbook.md#nonfirmguardtripped
      - {eval_time: 18m, alertname: NonfirmGuardTripped}

  - name: only the silent gateway alerts
    interval: 1m
    input_series:
      - {series: 'nonfirm_der_silent{site="north", der="PV3"}', values: 0 1x6 0}
      - {series: 'nonfirm_der_silent{site="north", der="PV4"}', values: 0x8}
    alert_rule_test:
      - {eval_time: 5m, alertname: NonfirmGatewaySilent}
      - eval_time: 6m
        alertname: NonfirmGatewaySilent
        exp_alerts:
          - exp_labels: {site: north, der: PV3, severity: warning}
            exp_annotations:
              summary: "north: the gateway of PV3 does not acknowledge its limits."
              runbook: docs/runbook.md#nonfirmgatewaysilent
      - {eval_time: 8m, alertname: NonfirmGatewaySilent}

  - name: a failed run alerts unless a retry succeeds
    interval: 1m
    input_series:
      - {series: 'nonfirm_last_run_failed{site="north"}', values: 0 1x4 0 1x11 0}
    alert_rule_test:
      - {eval_time: 5m, alertname: NonfirmRunFailing}
      - {eval_time: 16m, alertname: NonfirmRunFailing}
      - eval_time: 17m
        alertname: NonfirmRunFailing
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: planning runs fail."
              runbook: docs/runbook.md#nonfirmrunfailing
      - {eval_time: 19m, alertname: NonfirmRunFailing}

  - name: a plan is stale two intervals after the last success, and a site without one is not
    interval: 1m
    input_series:
      - {series: 'nonfirm_last_success_timestamp_seconds{site="north"}', values: 60x49 3000x9}
      - {series: 'nonfirm_replan_interval_seconds{site="north"}', values: 900x59}
      - {series: 'nonfirm_last_success_timestamp_seconds{site="south"}', values: 0x59}
      - {series: 'nonfirm_replan_interval_seconds{site="south"}', values: 900x59}
    alert_rule_test:
      - {eval_time: 41m, alertname: NonfirmPlanStale}
      - eval_time: 42m
        alertname: NonfirmPlanStale
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: two runs in a row gave no plan."
              runbook: docs/runbook.md#nonfirmplanstale
      - {eval_time: 50m, alertname: NonfirmPlanStale}

  - name: tomorrow is missed only once it is due
    interval: 1m
    input_series:
      - {series: 'nonfirm_tomorrow_due{site="north"}', values: 0x19 1x19}
      - {series: 'nonfirm_tomorrow_planned{site="north"}', values: 0x34 1x4}
    alert_rule_test:
      - {eval_time: 29m, alertname: NonfirmNoPlanForTomorrow}
      - eval_time: 30m
        alertname: NonfirmNoPlanForTomorrow
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: tomorrow is due and not planned."
              runbook: docs/runbook.md#nonfirmnoplanfortomorrow
      - {eval_time: 35m, alertname: NonfirmNoPlanForTomorrow}

  - name: a plan that stays degraded alerts
    interval: 1m
    input_series:
      - {series: 'nonfirm_plan_degraded{site="north"}', values: 0 1x16 0}
    alert_rule_test:
      - {eval_time: 15m, alertname: NonfirmPlanDegraded}
      - eval_time: 16m
        alertname: NonfirmPlanDegraded
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: the plan is degraded."
              runbook: docs/runbook.md#nonfirmplandegraded
      - {eval_time: 18m, alertname: NonfirmPlanDegraded}

  - name: only the feed that is down alerts
    interval: 1m
    input_series:
      - {series: 'nonfirm_feed_up{site="north", feed="prices"}', values: 1 0x16 1}
      - {series: 'nonfirm_feed_up{site="north", feed="load"}', values: 1x18}
    alert_rule_test:
      - {eval_time: 15m, alertname: NonfirmFeedDown}
      - eval_time: 16m
        alertname: NonfirmFeedDown
        exp_alerts:
          - exp_labels: {site: north, feed: prices, severity: warning}
            exp_annotations:
              summary: "north: the prices feed is down."
              runbook: docs/runbook.md#nonfirmfeeddown
      - {eval_time: 18m, alertname: NonfirmFeedDown}

  - name: a broken edit alerts at once
    interval: 1m
    input_series:
      - {series: 'nonfirm_site_edit_broken{site="north"}', values: 0 1 0}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmSiteEditBroken}
      - eval_time: 1m
        alertname: NonfirmSiteEditBroken
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: an edit of the register or the network cannot be loaded."
              runbook: docs/runbook.md#nonfirmsiteeditbroken
      - {eval_time: 2m, alertname: NonfirmSiteEditBroken}

  - name: a fallback around silent gateways alerts at once
    interval: 1m
    input_series:
      - {series: 'nonfirm_handover_degraded{site="north"}', values: 0 1 0}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmHandoverDegraded}
      - eval_time: 1m
        alertname: NonfirmHandoverDegraded
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: the limits around silent gateways are a fallback."
              runbook: docs/runbook.md#nonfirmhandoverdegraded
      - {eval_time: 2m, alertname: NonfirmHandoverDegraded}

  - name: a breach that a trim removes within a minute does not alert
    interval: 1m
    input_series:
      - {series: 'nonfirm_live_breaches{site="north"}', values: 0 1 0 2 2 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: NonfirmLiveBreach}
      - eval_time: 4m
        alertname: NonfirmLiveBreach
        exp_alerts:
          - exp_labels: {site: north, severity: critical}
            exp_annotations:
              summary: "north: measurements show the grid past a limit."
              runbook: docs/runbook.md#nonfirmlivebreach
      - {eval_time: 5m, alertname: NonfirmLiveBreach}

  - name: the outage list alerts sooner than other feeds
    interval: 1m
    input_series:
      - {series: 'nonfirm_feed_up{site="north", feed="outages"}', values: 1 0x3 1}
      - {series: 'nonfirm_feed_up{site="north", feed="prices"}', values: 0x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: NonfirmOutageListBroken}
      - eval_time: 3m
        alertname: NonfirmOutageListBroken
        exp_alerts:
          - exp_labels: {site: north, feed: outages, severity: warning}
            exp_annotations:
              summary: "north: the outage list cannot be read, so new works are not allowed for."
              runbook: docs/runbook.md#nonfirmoutagelistbroken
      - {eval_time: 5m, alertname: NonfirmOutageListBroken}

  - name: margins without history
    interval: 1m
    input_series:
      - {series: 'nonfirm_plan_fallback_steps{site="north", source="risk"}', values: _ 24x16 stale}
    alert_rule_test:
      - {eval_time: 15m, alertname: NonfirmNoRiskHistory}
      - eval_time: 16m
        alertname: NonfirmNoRiskHistory
        exp_alerts:
          - exp_labels: {site: north, source: risk, severity: warning}
            exp_annotations:
              summary: "north: the margins for forecast error lack history."
              runbook: docs/runbook.md#nonfirmnoriskhistory
      - {eval_time: 18m, alertname: NonfirmNoRiskHistory}

  - name: a loss without a power flow
    interval: 1m
    input_series:
      - {series: 'nonfirm_plan_failed_case_steps{site="north"}', values: 0 3x16 0}
    alert_rule_test:
      - {eval_time: 15m, alertname: NonfirmCaseFailed}
      - eval_time: 16m
        alertname: NonfirmCaseFailed
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: a listed loss leaves no power flow."
              runbook: docs/runbook.md#nonfirmcasefailed
      - {eval_time: 18m, alertname: NonfirmCaseFailed}

  - name: only the station that fails alerts
    interval: 1m
    input_series:
      - {series: 'nonfirm_station_failing{site="north", station="rtu:2404/1"}', values: 0 1x3 0}
      - {series: 'nonfirm_station_failing{site="north", station="rtu:2404/2"}', values: 0x5}
    alert_rule_test:
      - {eval_time: 2m, alertname: NonfirmStationFailing}
      - eval_time: 3m
        alertname: NonfirmStationFailing
        exp_alerts:
          - exp_labels: {site: north, station: "rtu:2404/1", severity: warning}
            exp_annotations:
              summary: "north: the IEC 104 station rtu:2404/1 is down or astray."
              runbook: docs/runbook.md#nonfirmstationfailing
      - {eval_time: 5m, alertname: NonfirmStationFailing}

  - name: a fallback of live control alerts, but not for want of measurements
    interval: 1m
    input_series:
      - {series: 'nonfirm_live_degraded{site="north"}', values: 1x9}
      - {series: 'nonfirm_live_estimated{site="north"}', values: 0x3 1x2 0x2}
    alert_rule_test:
      - {eval_time: 5m, alertname: NonfirmLiveDegraded}
      - eval_time: 6m
        alertname: NonfirmLiveDegraded
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: live control fails, or acts on a fallback."
              runbook: docs/runbook.md#nonfirmlivedegraded
      - {eval_time: 7m, alertname: NonfirmLiveDegraded}

  - name: live control without measurements
    interval: 1m
    input_series:
      - {series: 'nonfirm_live_estimated{site="north"}', values: 1 0x6 1}
    alert_rule_test:
      - {eval_time: 5m, alertname: NonfirmLiveBlind}
      - eval_time: 6m
        alertname: NonfirmLiveBlind
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: live control has too few measurements."
              runbook: docs/runbook.md#nonfirmliveblind
      - {eval_time: 8m, alertname: NonfirmLiveBlind}

  - name: a bad point alerts, but not while all are lost
    interval: 1m
    input_series:
      - {series: 'nonfirm_point_good{site="north", point="feeder1.p"}', values: 0x40}
      - {series: 'nonfirm_live_estimated{site="north"}', values: 0x19 1x16 0x3}
    alert_rule_test:
      - {eval_time: 34m, alertname: NonfirmPointSetAside}
      - eval_time: 35m
        alertname: NonfirmPointSetAside
        exp_alerts:
          - exp_labels: {site: north, point: feeder1.p, severity: warning}
            exp_annotations:
              summary: "north: the point feeder1.p is set aside."
              runbook: docs/runbook.md#nonfirmpointsetaside
      - {eval_time: 37m, alertname: NonfirmPointSetAside}

  - name: steady drops alert, and repeats do not
    interval: 1m
    input_series:
      - {series: 'nonfirm_dropped_measurements_total{site="north", reason="malformed"}', values: 0+6x20 120x10}
      - {series: 'nonfirm_dropped_measurements_total{site="north", reason="repeated"}', values: 0+6x31}
    alert_rule_test:
      - {eval_time: 15m, alertname: NonfirmMeasurementsDropped}
      - eval_time: 16m
        alertname: NonfirmMeasurementsDropped
        exp_alerts:
          - exp_labels: {site: north, reason: malformed, severity: warning}
            exp_annotations:
              summary: "north: measurements keep being dropped as malformed."
              runbook: docs/runbook.md#nonfirmmeasurementsdropped
      - {eval_time: 27m, alertname: NonfirmMeasurementsDropped}

  - name: an ignored cut alerts at once
    interval: 1m
    input_series:
      - {series: 'nonfirm_der_ignoring{site="north", der="PV3"}', values: _ 1 stale}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmCutIgnored}
      - eval_time: 1m
        alertname: NonfirmCutIgnored
        exp_alerts:
          - exp_labels: {site: north, der: PV3, severity: warning}
            exp_annotations:
              summary: "north: PV3 ignores a cut, so others are cut in its place."
              runbook: docs/runbook.md#nonfirmcutignored
      - {eval_time: 2m, alertname: NonfirmCutIgnored}

  - name: a switch that stays out of place
    interval: 1m
    input_series:
      - {series: 'nonfirm_live_unplanned_switches{site="north"}', values: 0 1x6 0}
    alert_rule_test:
      - {eval_time: 5m, alertname: NonfirmUnplannedSwitching}
      - eval_time: 6m
        alertname: NonfirmUnplannedSwitching
        exp_alerts:
          - exp_labels: {site: north, severity: warning}
            exp_annotations:
              summary: "north: a switch is not in its planned position."
              runbook: docs/runbook.md#nonfirmunplannedswitching
      - {eval_time: 8m, alertname: NonfirmUnplannedSwitching}

  - name: a cap is near until it is spent
    interval: 1m
    input_series:
      - {series: 'nonfirm_der_cap_used_ratio{site="north", der="PV3", direction="export"}', values: 0.79 0.8 1}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmCapNear}
      - eval_time: 1m
        alertname: NonfirmCapNear
        exp_alerts:
          - exp_labels: {site: north, der: PV3, direction: export, severity: info}
            exp_annotations:
              summary: "north: PV3 is near its cap on export curtailment."
              runbook: docs/runbook.md#nonfirmcapnear
      - {eval_time: 2m, alertname: NonfirmCapNear}

  - name: a cap is spent until the contract's new year
    interval: 1m
    input_series:
      - {series: 'nonfirm_der_cap_used_ratio{site="north", der="PV3", direction="import"}', values: 0.99 1 0}
    alert_rule_test:
      - {eval_time: 0m, alertname: NonfirmCapSpent}
      - eval_time: 1m
        alertname: NonfirmCapSpent
        exp_alerts:
          - exp_labels: {site: north, der: PV3, direction: import, severity: info}
            exp_annotations:
              summary: "north: PV3 has spent its cap on import curtailment."
              runbook: docs/runbook.md#nonfirmcapspent
      - {eval_time: 2m, alertname: NonfirmCapSpent}
