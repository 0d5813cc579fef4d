# promtool's clock starts in 1970, so the days when clocks change are in tests/deploy/test_alerts.py.
rule_files: [alerts.yml]
evaluation_interval: 5s
tests:
  - name: ticks stop at 60 s and come back at 150 s; a ten-second failover is no alarm
    interval: 5s
    input_series:
      - {series: 'indexwire_newest_tick_timestamp_seconds{deployment="live", instance="a"}', values: "0+5x12 60x16 150+5x10"}
      - {series: 'indexwire_newest_tick_timestamp_seconds{deployment="live", instance="b"}', values: "0+5x12 60 60 75+5x30"}
    alert_rule_test:
      - {alertname: IndexwireNoTicks, eval_time: 95s, exp_alerts: []}
      - alertname: IndexwireNoTicks
        eval_time: 100s
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, instance: a}
            exp_annotations:
              summary: "a has had no tick for over 20 seconds."
              runbook: docs/howto/runbook.md#indexwirenoticks
      - {alertname: IndexwireNoTicks, eval_time: 155s, exp_alerts: []}

  - name: a final falls due at 60 s and comes at 185 s
    interval: 5s
    input_series:
      - {series: 'indexwire_worst_final_overdue_seconds{deployment="live", instance="a"}', values: "0x11 0+5x24 0x5"}
      - {series: 'indexwire_worst_final_overdue_seconds{deployment="live", instance="catching-up"}', values: "0x50"}
    alert_rule_test:
      - {alertname: IndexwireFinalSettlementMissing, eval_time: 115s, exp_alerts: []}
      - alertname: IndexwireFinalSettlementMissing
        eval_time: 120s
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "A final settlement is 1m 0s overdue."
              runbook: docs/howto/runbook.md#indexwirefinalsettlementmissing
      - {alertname: IndexwireFinalSettlementMissing, eval_time: 185s, exp_alerts: []}

  - name: a degraded value counts once it is final, and until it is restated
    interval: 1m
    input_series:
      - {series: 'indexwire_index_status{deployment="live", index="NCIS", status="degraded"}', values: "1x5"}
      - {series: 'indexwire_last_settlement_stage{deployment="live", index="NCIS", stage="final"}', values: "0 0 1 1 0 0"}
      - {series: 'indexwire_index_status{deployment="live", index="NQBTCS", status="degraded"}', values: "0x5"}
      - {series: 'indexwire_last_settlement_stage{deployment="live", index="NQBTCS", stage="final"}', values: "1x5"}
    alert_rule_test:
      - {alertname: IndexwireSettlementDoubtful, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireSettlementDoubtful
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, index: NCIS, status: degraded}
            exp_annotations:
              summary: "NCIS settled as degraded."
              runbook: docs/howto/runbook.md#indexwiresettlementdoubtful
      - {alertname: IndexwireSettlementDoubtful, eval_time: 4m, exp_alerts: []}

  - name: three indices are stale from minute 1 to minute 4
    interval: 1m
    input_series:
      - {series: 'indexwire_indices{deployment="live", status="stale"}', values: "0 3x3 0"}
      - {series: 'indexwire_indices{deployment="live", status="waiting"}', values: "9x5"}
    alert_rule_test:
      - {alertname: IndexwireIndicesStale, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireIndicesStale
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "3 indices are repeating their last level."
              runbook: docs/howto/runbook.md#indexwireindicesstale
      - {alertname: IndexwireIndicesStale, eval_time: 5m, exp_alerts: []}

  - name: at 10,000 records a second, one second's lag is none and twenty seconds' is
    interval: 1m
    input_series:
      - {series: 'indexwire_published_total{deployment="live", topic="ticks"}', values: "0+600000x10"}
      - {series: 'indexwire_publisher_lag_records{deployment="live", instance="a", reader="stream"}', values: "0x5 10000x4"}
      - {series: 'indexwire_publisher_lag_records{deployment="live", instance="a", reader="history"}', values: "0x5 200000x4"}
    alert_rule_test:
      - {alertname: IndexwirePublisherLag, eval_time: 7m, exp_alerts: []}
      - alertname: IndexwirePublisherLag
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, instance: a, reader: history}
            exp_annotations:
              summary: "The history of a is 200000 records behind."
              runbook: docs/howto/runbook.md#indexwirepublisherlag

  - name: writes fail in minute 2
    interval: 1m
    input_series:
      - {series: 'indexwire_publisher_write_failures_total{deployment="live", instance="a", target="history"}', values: "0 0 4x10"}
    alert_rule_test:
      - {alertname: IndexwireWriteFailures, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireWriteFailures
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, instance: a, target: history}
            exp_annotations:
              summary: "a fails to write history."
              runbook: docs/howto/runbook.md#indexwirewritefailures
      - {alertname: IndexwireWriteFailures, eval_time: 8m, exp_alerts: []}

  - name: shard 0 sticks at 60 s, and shard 1 loses its owner from 120 s to 180 s
    interval: 5s
    input_series:
      - {series: 'indexwire_shards{deployment="live"}', values: "2x50"}
      - {series: 'indexwire_calculated_timestamp_seconds{deployment="live", shard="0"}', values: "0+5x12 60x22 180+5x9"}
      - {series: 'indexwire_calculated_timestamp_seconds{deployment="live", shard="1"}', values: "0+5x23 stale _x10 180+5x9"}
    alert_rule_test:
      - {alertname: IndexwireShardsStopped, eval_time: 110s, exp_alerts: []}
      - alertname: IndexwireShardsStopped
        eval_time: 115s
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Shards that are not publishing: 1."
              runbook: docs/howto/runbook.md#indexwireshardsstopped
      - alertname: IndexwireShardsStopped
        eval_time: 150s
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Shards that are not publishing: 2."
              runbook: docs/howto/runbook.md#indexwireshardsstopped
      - {alertname: IndexwireShardsStopped, eval_time: 180s, exp_alerts: []}

  - name: shard 1 fails in minute 2
    interval: 1m
    input_series:
      - {series: 'indexwire_shard_failures_total{deployment="live", instance="a", shard="1"}', values: "0 0 3x9"}
    alert_rule_test:
      - {alertname: IndexwireShardFailing, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireShardFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, instance: a, shard: "1"}
            exp_annotations:
              summary: "Shard 1 has failed in a, which keeps trying it."
              runbook: docs/howto/runbook.md#indexwireshardfailing
      - {alertname: IndexwireShardFailing, eval_time: 8m, exp_alerts: []}

  - name: in minute 2 input is lost under a running calculator, and another finds a loss as it starts
    interval: 1m
    input_series:
      - {series: 'indexwire_lost_input_seconds_total{deployment="running"}', values: "0 0 300x70"}
      - {series: 'indexwire_lost_input_seconds_total{deployment="starting"}', values: "_ _ 300x70"}
    alert_rule_test:
      - {alertname: IndexwireInputLost, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireInputLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: running}
            exp_annotations:
              summary: "Market data was deleted before it was calculated."
              runbook: docs/howto/runbook.md#indexwireinputlost
          - exp_labels: {severity: critical, deployment: starting}
            exp_annotations:
              summary: "Market data was deleted before it was calculated."
              runbook: docs/howto/runbook.md#indexwireinputlost
      - {alertname: IndexwireInputLost, eval_time: 65m, exp_alerts: []}

  - name: a transaction stays open through minute 2
    interval: 1m
    input_series:
      - {series: 'indexwire_log_held_back_seconds{deployment="live", topic="market", partition="0"}', values: "0 3 63 0"}
    alert_rule_test:
      - {alertname: IndexwireLogHeldBack, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireLogHeldBack
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, topic: market, partition: "0"}
            exp_annotations:
              summary: "An open transaction holds back partition 0 of market."
              runbook: docs/howto/runbook.md#indexwirelogheldback
      - {alertname: IndexwireLogHeldBack, eval_time: 3m, exp_alerts: []}

  - name: one takeover of both shards is no alarm, and three are
    interval: 1m
    input_series:
      - {series: 'indexwire_shards{deployment="live"}', values: "2x50"}
      - {series: 'indexwire_shard_takeovers_total{deployment="live"}', values: "0 2x5 4 6x40"}
    alert_rule_test:
      - {alertname: IndexwireLeadersLate, eval_time: 5m, exp_alerts: []}
      - alertname: IndexwireLeadersLate
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "Standbys keep having to take shards over."
              runbook: docs/howto/runbook.md#indexwireleaderslate
      - {alertname: IndexwireLeadersLate, eval_time: 45m, exp_alerts: []}

  - name: shard 1 runs at four fifths of the clock's speed; shard 0 moves to another calculator
    interval: 5s
    input_series:
      - {series: 'indexwire_calculated_timestamp_seconds{deployment="live", instance="a", shard="1"}', values: "0+4x30"}
      - {series: 'indexwire_calculated_timestamp_seconds{deployment="live", instance="a", shard="0"}', values: "0x30"}
      - {series: 'indexwire_calculated_timestamp_seconds{deployment="live", instance="b", shard="0"}', values: "_ _ 10+5x28"}
    alert_rule_test:
      - {alertname: IndexwireCalculatorLag, eval_time: 75s, exp_alerts: []}
      - alertname: IndexwireCalculatorLag
        eval_time: 80s
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, shard: "1"}
            exp_annotations:
              summary: "Shard 1 is 16s behind."
              runbook: docs/howto/runbook.md#indexwirecalculatorlag

  - name: one of two calculators ends at minute 2; an engine in one process is left alone
    interval: 1m
    input_series:
      - {series: 'up{deployment="live", job="indexwire", instance="a"}', values: "1x9"}
      - {series: 'up{deployment="live", job="indexwire", instance="feeds"}', values: "1x9"}
      - {series: 'indexwire_shards{deployment="live", instance="a"}', values: "1x9"}
      - {series: 'indexwire_shards{deployment="live", instance="b"}', values: "1 1 stale"}
      - {series: 'indexwire_shards{deployment="live", instance="feeds"}', values: "0x9"}
      - {series: 'up{deployment="small", job="indexwire", instance="c"}', values: "1x9"}
      - {series: 'indexwire_shards{deployment="small", instance="c"}', values: "1x9"}
    alert_rule_test:
      - {alertname: IndexwireNoStandby, eval_time: 6m, exp_alerts: []}
      - alertname: IndexwireNoStandby
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "Only one calculator is running."
              runbook: docs/howto/runbook.md#indexwirenostandby

  - name: from minute 15, one tick in ten takes over a second
    interval: 1m
    input_series:
      - {series: 'indexwire_tick_delay_seconds_bucket{deployment="live", le="1"}', values: "0+60x14 900+54x15"}
      - {series: 'indexwire_tick_delay_seconds_bucket{deployment="live", le="2.5"}', values: "0+60x30"}
      - {series: 'indexwire_tick_delay_seconds_bucket{deployment="live", le="+Inf"}', values: "0+60x30"}
    alert_rule_test:
      - {alertname: IndexwireTicksSlow, eval_time: 20m, exp_alerts: []}
      - alertname: IndexwireTicksSlow
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "More than 1% of ticks come over a second late."
              runbook: docs/howto/runbook.md#indexwireticksslow

  - name: one record is stamped too far ahead in minute 2; carried prices are no fault of the input
    interval: 1m
    input_series:
      - {series: 'indexwire_calculator_dropped_total{deployment="live", reason="ahead_of_log"}', values: "0 0 1x15"}
      - {series: 'indexwire_calculator_dropped_total{deployment="live", reason="carried"}', values: "0+1x17"}
    alert_rule_test:
      - {alertname: IndexwireInputRefused, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireInputRefused
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, reason: ahead_of_log}
            exp_annotations:
              summary: "The calculator left records out as ahead_of_log."
              runbook: docs/howto/runbook.md#indexwireinputrefused
      - {alertname: IndexwireInputRefused, eval_time: 13m, exp_alerts: []}

  - name: the first such batch comes in minute 2, and another in minute 20
    interval: 1m
    input_series:
      - {series: 'indexwire_log_unreadable_batches_total{deployment="live", topic="market"}', values: "_ _ 1x17 2x2"}
    alert_rule_test:
      - {alertname: IndexwireLogUnreadable, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireLogUnreadable
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, topic: market}
            exp_annotations:
              summary: "Records of the market topic could not be decoded, and were skipped."
              runbook: docs/howto/runbook.md#indexwirelogunreadable
      - {alertname: IndexwireLogUnreadable, eval_time: 15m, exp_alerts: []}
      - alertname: IndexwireLogUnreadable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, topic: market}
            exp_annotations:
              summary: "Records of the market topic could not be decoded, and were skipped."
              runbook: docs/howto/runbook.md#indexwirelogunreadable

  - name: a clock falls two seconds behind in minute 1
    interval: 1m
    input_series:
      - {series: 'indexwire_clock_skew_seconds{deployment="live", instance="a"}', values: "0 -2x4"}
      - {series: 'indexwire_clock_skew_seconds{deployment="live", instance="b"}', values: "0.02x5"}
    alert_rule_test:
      - {alertname: IndexwireClockSkew, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireClockSkew
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, instance: a}
            exp_annotations:
              summary: "The clock of a differs from Kafka's by 2s."
              runbook: docs/howto/runbook.md#indexwireclockskew

  - name: two copies of a venue are one, an unlisted pair is none, and a quote ages in both copies from 60 s
    interval: 30s
    input_series:
      - {series: 'indexwire_feed_quote_age_seconds{deployment="live", instance="a", symbol="ADA", venue="kraken"}', values: "1x7"}
      - {series: 'indexwire_feed_quote_age_seconds{deployment="live", instance="b", symbol="ADA", venue="kraken"}', values: "1x7"}
      - {series: 'indexwire_feed_quote_age_seconds{deployment="live", instance="a", symbol="ADA", venue="gemini"}', values: "NaN NaN NaN NaN NaN NaN NaN NaN"}
      - {series: 'indexwire_feed_quote_age_seconds{deployment="live", instance="a", symbol="ADA", venue="coinbase"}', values: "99+30x7"}
      - {series: 'indexwire_feed_quote_age_seconds{deployment="live", instance="b", symbol="ADA", venue="coinbase"}', values: "1 1 1 31 61 91 1 1"}
    alert_rule_test:
      - {alertname: IndexwireTooFewVenues, eval_time: 90s, exp_alerts: []}
      - alertname: IndexwireTooFewVenues
        eval_time: 120s
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, symbol: ADA}
            exp_annotations:
              summary: "Venues with a fresh quote for ADA: 1."
              runbook: docs/howto/runbook.md#indexwiretoofewvenues
      - {alertname: IndexwireTooFewVenues, eval_time: 180s, exp_alerts: []}

  - name: one copy loses a venue at once, and the other in minute 6
    interval: 1m
    input_series:
      - {series: 'indexwire_feed_connected{deployment="live", instance="a", venue="kraken"}', values: "0x12"}
      - {series: 'indexwire_feed_connected{deployment="live", instance="b", venue="kraken"}', values: "1x5 0x6"}
    alert_rule_test:
      - {alertname: IndexwireVenueDown, eval_time: 10m, exp_alerts: []}
      - alertname: IndexwireVenueDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, venue: kraken}
            exp_annotations:
              summary: "No feed is connected to kraken."
              runbook: docs/howto/runbook.md#indexwirevenuedown

  - name: both copies lack a venue's trades from minute 6
    interval: 1m
    input_series:
      - {series: 'indexwire_feed_uncovered_seconds{deployment="live", instance="a", venue="gemini"}', values: "600x12"}
      - {series: 'indexwire_feed_uncovered_seconds{deployment="live", instance="b", venue="gemini"}', values: "8x5 130+60x6"}
    alert_rule_test:
      - {alertname: IndexwireTradesUnproved, eval_time: 10m, exp_alerts: []}
      - alertname: IndexwireTradesUnproved
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, venue: gemini}
            exp_annotations:
              summary: "Trades of gemini are missing, and back-fill is not closing the gap."
              runbook: docs/howto/runbook.md#indexwiretradesunproved

  - name: the log takes nothing from minute 1 to minute 3
    interval: 1m
    input_series:
      - {series: 'indexwire_feed_outbox_events{deployment="live", instance="a", venue="kraken"}', values: "2 600 900 1200 0"}
      - {series: 'indexwire_feed_outbox_events{deployment="live", instance="a", venue="gemini"}', values: "2 600 900 1200 0"}
    alert_rule_test:
      - {alertname: IndexwireFeedBacklog, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireFeedBacklog
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, instance: a}
            exp_annotations:
              summary: "a holds 1800 events that the log has not taken."
              runbook: docs/howto/runbook.md#indexwirefeedbacklog
      - {alertname: IndexwireFeedBacklog, eval_time: 4m, exp_alerts: []}

  - name: a process is down from minute 1 to minute 3
    interval: 1m
    input_series:
      - {series: 'up{deployment="live", job="indexwire", instance="a"}', values: "1 0 0 0 1"}
      - {series: 'up{deployment="live", job="other"}', values: "0x4"}
    alert_rule_test:
      - {alertname: IndexwireProcessDown, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireProcessDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, instance: a, job: indexwire}
            exp_annotations:
              summary: "a does not answer."
              runbook: docs/howto/runbook.md#indexwireprocessdown
      - {alertname: IndexwireProcessDown, eval_time: 4m, exp_alerts: []}

  - name: the feeds end in minute 2; those of another deployment are no help
    interval: 1m
    input_series:
      - {series: 'up{deployment="live", job="indexwire", instance="a"}', values: "1x4"}
      - {series: 'indexwire_feed_connected{deployment="live"}', values: "0 0 stale"}
      - {series: 'indexwire_feed_connected{deployment="simulated"}', values: "1x4"}
    alert_rule_test:
      - {alertname: IndexwireNoFeeds, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireNoFeeds
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "No feeds are running."
              runbook: docs/howto/runbook.md#indexwirenofeeds

  - name: the last calculator ends in minute 2
    interval: 1m
    input_series:
      - {series: 'up{deployment="live", job="indexwire", instance="feeds"}', values: "1x4"}
      - {series: 'indexwire_shards{deployment="live", instance="feeds"}', values: "0x4"}
      - {series: 'indexwire_shards{deployment="live", instance="a"}', values: "1 1 stale"}
    alert_rule_test:
      - {alertname: IndexwireNoCalculator, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireNoCalculator
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "No calculator is running."
              runbook: docs/howto/runbook.md#indexwirenocalculator

  - name: the last publisher ends in minute 2
    interval: 1m
    input_series:
      - {series: 'up{deployment="live", job="indexwire", instance="a"}', values: "1 1 0 0"}
      - {series: 'indexwire_indices{deployment="live", status="ok"}', values: "9 9 stale"}
    alert_rule_test:
      - {alertname: IndexwireNoPublisher, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireNoPublisher
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "No publisher is running, so ticks and settlements are not being watched."
              runbook: docs/howto/runbook.md#indexwirenopublisher

  - name: the last target goes in minute 2
    interval: 1m
    input_series:
      - {series: 'up{deployment="live", job="indexwire", instance="a"}', values: "1 1 stale"}
    alert_rule_test:
      - {alertname: IndexwireNotScraped, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireNotScraped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: indexwire}
            exp_annotations:
              summary: "Prometheus has no Indexwire target."
              runbook: docs/howto/runbook.md#indexwirenotscraped

  - name: an index and the one on it are set aside in minute 2
    interval: 1m
    input_series:
      - {series: 'indexwire_indices_set_aside{deployment="live", shard="0"}', values: "0 0 2"}
    alert_rule_test:
      - {alertname: IndexwireIndexSetAside, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireIndexSetAside
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Indices that are set aside after a failure: 2."
              runbook: docs/howto/runbook.md#indexwireindexsetaside

  - name: a file is held in minute 2, as two calculators see, and loaded in minute 4
    interval: 1m
    input_series:
      - {series: 'indexwire_data_refused{deployment="live", instance="a", file="fx.csv", reason="held"}', values: "_ _ 1 1 stale"}
      - {series: 'indexwire_data_refused{deployment="live", instance="b", file="fx.csv", reason="held"}', values: "_ _ _ 1 stale"}
    alert_rule_test:
      - {alertname: IndexwireDataRefused, eval_time: 4m, exp_alerts: []}
      - alertname: IndexwireDataRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live, file: fx.csv, reason: held}
            exp_annotations:
              summary: "fx.csv is held, and is not loaded."
              runbook: docs/howto/runbook.md#indexwiredatarefused

  - name: one source fails once, and another for good
    interval: 1m
    input_series:
      - {series: 'indexwire_fetch_failing{deployment="live", source="ecb"}', values: "1x30 0x20"}
      - {series: 'indexwire_fetch_failing{deployment="live", source="coingecko"}', values: "1x50"}
    alert_rule_test:
      - {alertname: IndexwireFetchFailing, eval_time: 30m, exp_alerts: []}
      - alertname: IndexwireFetchFailing
        eval_time: 46m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, source: coingecko}
            exp_annotations:
              summary: "Fetching from coingecko keeps failing."
              runbook: docs/howto/runbook.md#indexwirefetchfailing

  - name: closes, a rate, a review's data and a review are each lacking for a minute
    interval: 1m
    input_series:
      - {series: 'indexwire_indices_lacking{deployment="live", input="closes"}', values: "0 1 0"}
      - {series: 'indexwire_indices_lacking{deployment="live", input="rates"}', values: "0 0 2 0"}
      - {series: 'indexwire_indices_lacking{deployment="live", input="review_data"}', values: "0 0 0 3 0"}
      - {series: 'indexwire_indices_lacking{deployment="live", input="review"}', values: "0 0 0 0 4 0"}
    alert_rule_test:
      - {alertname: IndexwireCloseMissing, eval_time: 2m, exp_alerts: []}
      - alertname: IndexwireCloseMissing
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "Indices that miss an official close: 1."
              runbook: docs/howto/runbook.md#indexwireclosemissing
      - {alertname: IndexwireRateMissing, eval_time: 3m, exp_alerts: []}
      - alertname: IndexwireRateMissing
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "Indices that miss an exchange or interest rate: 2."
              runbook: docs/howto/runbook.md#indexwireratemissing
      - {alertname: IndexwireReviewLacksData, eval_time: 4m, exp_alerts: []}
      - alertname: IndexwireReviewLacksData
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live}
            exp_annotations:
              summary: "Indices whose review lacks data: 3."
              runbook: docs/howto/runbook.md#indexwirereviewlacksdata
      - {alertname: IndexwireReviewOverdue, eval_time: 3m, exp_alerts: []}
      - alertname: IndexwireReviewOverdue
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Indices with an overdue review: 4."
              runbook: docs/howto/runbook.md#indexwirereviewoverdue

  - name: kraken is held or out every other minute up to minute 11; a brief hold, a dead feed and a final do not count
    interval: 1m
    input_series:
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="held", venue="kraken", symbol="BTC"}'
        values: "1 stale _ _ 1 stale _ _ 1 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="outlier", venue="kraken", symbol="BTC"}'
        values: "_ _ 1 stale _ _ 1 stale _ _ 1 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="held", venue="gemini", symbol="BTC", shard="0"}'
        values: "1x3 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="held", venue="gemini", symbol="BTC", shard="1"}'
        values: "1x3 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="down", venue="lmax", symbol="BTC"}'
        values: "1x20"
      - series: 'indexwire_screened_prices{deployment="live", where="settlement", screen="held", venue="bitstamp", symbol="BTC"}'
        values: "1x20"
    alert_rule_test:
      - {alertname: IndexwireVenueScreened, eval_time: 9m, exp_alerts: []}
      - alertname: IndexwireVenueScreened
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, venue: kraken}
            exp_annotations:
              summary: "Assets for which kraken keeps being held or left out: 1."
              runbook: docs/howto/runbook.md#indexwirevenuescreened
      - {alertname: IndexwireVenueScreened, eval_time: 18m, exp_alerts: []}

  - name: venues disagree on ETH and a share is held for three minutes; one minute is no alarm
    interval: 1m
    input_series:
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="disagreement", symbol="ETH"}'
        values: "1x2 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="disagreement", symbol="BTC"}'
        values: "1 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="guard", symbol="KKR"}'
        values: "1x2 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="tick", screen="guard", symbol="EURUSD"}'
        values: "1 stale"
    alert_rule_test:
      - {alertname: IndexwireVenuesDisagree, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireVenuesDisagree
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, symbol: ETH}
            exp_annotations:
              summary: "The venues keep disagreeing on ETH, so its indices are degraded."
              runbook: docs/howto/runbook.md#indexwirevenuesdisagree
      - {alertname: IndexwireVenuesDisagree, eval_time: 7m, exp_alerts: []}
      - {alertname: IndexwirePriceHeld, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwirePriceHeld
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, symbol: KKR}
            exp_annotations:
              summary: "The live price of KKR keeps being held."
              runbook: docs/howto/runbook.md#indexwirepriceheld
      - {alertname: IndexwirePriceHeld, eval_time: 7m, exp_alerts: []}

  - name: a late trade comes in minute 2
    interval: 1m
    input_series:
      - {series: 'indexwire_calculator_dropped_total{deployment="live", reason="late_trade"}', values: "0 0 1x5"}
      - {series: 'indexwire_calculator_dropped_total{deployment="live", reason="carried"}', values: "1+1x7"}
    alert_rule_test:
      - {alertname: IndexwireLateTrades, eval_time: 1m, exp_alerts: []}
      - alertname: IndexwireLateTrades
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Trades came after the final of their window, which lacks them."
              runbook: docs/howto/runbook.md#indexwirelatetrades
