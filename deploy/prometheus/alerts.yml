# After a change: promtool test rules deploy/prometheus/*_test.yml
groups:
  - name: indexwire-publishing
    rules:
      - alert: IndexwireNoTicks
        expr: timestamp(indexwire_newest_tick_timestamp_seconds) - indexwire_newest_tick_timestamp_seconds > 20
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has had no tick for over 20 seconds."
          runbook: docs/howto/runbook.md#indexwirenoticks

      # PromQL knows only UTC, so the publisher works out when a final falls due: 16:05 New York, as shipped.
      - alert: IndexwireFinalSettlementMissing
        expr: max by (deployment) (indexwire_worst_final_overdue_seconds) >= 60
        labels: {severity: critical}
        annotations:
          summary: "A final settlement is {{ $value | humanizeDuration }} overdue."
          runbook: docs/howto/runbook.md#indexwirefinalsettlementmissing

      - alert: IndexwireSettlementDoubtful
        expr: |
          max by (deployment, index, status) (
            indexwire_index_status{status=~"degraded|stale"} == 1
            and on (deployment, instance, index) indexwire_last_settlement_stage{stage="final"} == 1
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.index }} settled as {{ $labels.status }}."
          runbook: docs/howto/runbook.md#indexwiresettlementdoubtful

      - alert: IndexwireIndicesStale
        expr: max by (deployment) (indexwire_indices{status="stale"}) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} indices are repeating their last level."
          runbook: docs/howto/runbook.md#indexwireindicesstale

      # Ten seconds' worth of records, however many indices there are.
      - alert: IndexwirePublisherLag
        expr: |
          max by (deployment, instance, reader) (indexwire_publisher_lag_records)
          > on (deployment) group_left () 100 + 10 * sum by (deployment) (rate(indexwire_published_total[5m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.reader }} of {{ $labels.instance }} is {{ $value }} records behind."
          runbook: docs/howto/runbook.md#indexwirepublisherlag

      - alert: IndexwireWriteFailures
        expr: increase(indexwire_publisher_write_failures_total[5m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fails to write {{ $labels.target }}."
          runbook: docs/howto/runbook.md#indexwirewritefailures

  - name: indexwire-calculating
    rules:
      # Counting the current ones also finds a shard that nobody owns, and so has no series.
      - alert: IndexwireShardsStopped
        expr: |
          max by (deployment) (indexwire_shards) - (
            count by (deployment) (min by (deployment, shard) (
              timestamp(indexwire_calculated_timestamp_seconds) - indexwire_calculated_timestamp_seconds
            ) <= 20)
            or 0 * max by (deployment) (indexwire_shards)
          ) > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Shards that are not publishing: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwireshardsstopped

      - alert: IndexwireShardFailing
        expr: sum by (deployment, instance, shard) (increase(indexwire_shard_failures_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "Shard {{ $labels.shard }} has failed in {{ $labels.instance }}, which keeps trying it."
          runbook: docs/howto/runbook.md#indexwireshardfailing

      # A calculator finds most losses as it starts, before it is first scraped, and increase() misses those.
      - alert: IndexwireInputLost
        expr: |
          count by (deployment) (
            increase(indexwire_lost_input_seconds_total[1h]) > 0
            or indexwire_lost_input_seconds_total > 0 unless indexwire_lost_input_seconds_total offset 1h
          )
        labels: {severity: critical}
        annotations:
          summary: "Market data was deleted before it was calculated."
          runbook: docs/howto/runbook.md#indexwireinputlost

      - alert: IndexwireLogHeldBack
        expr: max by (deployment, topic, partition) (indexwire_log_held_back_seconds) > 5
        labels: {severity: critical}
        annotations:
          summary: "An open transaction holds back partition {{ $labels.partition }} of {{ $labels.topic }}."
          runbook: docs/howto/runbook.md#indexwirelogheldback

      - alert: IndexwireLeadersLate
        expr: sum by (deployment) (increase(indexwire_shard_takeovers_total[30m])) > 2 * max by (deployment) (indexwire_shards)
        labels: {severity: warning}
        annotations:
          summary: "Standbys keep having to take shards over."
          runbook: docs/howto/runbook.md#indexwireleaderslate

      - alert: IndexwireCalculatorLag
        expr: |
          min by (deployment, shard) (
            timestamp(indexwire_calculated_timestamp_seconds) - indexwire_calculated_timestamp_seconds
          ) > 3
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} is {{ $value | humanizeDuration }} behind."
          runbook: docs/howto/runbook.md#indexwirecalculatorlag

      # An engine that is one process is not expected to have one.
      - alert: IndexwireNoStandby
        expr: |
          count by (deployment) (indexwire_shards > 0) == 1
          and count by (deployment) (up{job="indexwire"}) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Only one calculator is running."
          runbook: docs/howto/runbook.md#indexwirenostandby

      - alert: IndexwireTicksSlow
        expr: histogram_quantile(0.99, sum by (deployment, le) (rate(indexwire_tick_delay_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 1% of ticks come over a second late."
          runbook: docs/howto/runbook.md#indexwireticksslow

      - alert: IndexwireIndexSetAside
        expr: sum by (deployment) (indexwire_indices_set_aside) > 0
        labels: {severity: critical}
        annotations:
          summary: "Indices that are set aside after a failure: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwireindexsetaside

      - alert: IndexwireInputRefused
        expr: |
          sum by (deployment, reason) (
            increase(indexwire_calculator_dropped_total{reason=~"ahead_of_log|malformed|refused_command|too_large|unwritten"}[10m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "The calculator left records out as {{ $labels.reason }}."
          runbook: docs/howto/runbook.md#indexwireinputrefused

      # increase() misses the step that creates a series.
      - alert: IndexwireLogUnreadable
        expr: |
          sum by (deployment, topic) (
            increase(indexwire_log_unreadable_batches_total[10m]) > 0
            or indexwire_log_unreadable_batches_total > 0 unless indexwire_log_unreadable_batches_total offset 10m
          )
        labels: {severity: critical}
        annotations:
          summary: "Records of the {{ $labels.topic }} topic could not be decoded, and were skipped."
          runbook: docs/howto/runbook.md#indexwirelogunreadable

      - alert: IndexwireClockSkew
        expr: abs(indexwire_clock_skew_seconds) > 0.5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} differs from Kafka's by {{ $value | humanizeDuration }}."
          runbook: docs/howto/runbook.md#indexwireclockskew

  - name: indexwire-feeding
    rules:
      # The definitions' defaults: two venues, with quotes up to 30 seconds old. A venue counts once, by its best copy.
      - alert: IndexwireTooFewVenues
        expr: |
          sum by (deployment, symbol) (
            min by (deployment, symbol, venue) (indexwire_feed_quote_age_seconds) <= bool 30
          ) < 2
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Venues with a fresh quote for {{ $labels.symbol }}: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwiretoofewvenues

      - alert: IndexwireVenueDown
        expr: max by (deployment, venue) (indexwire_feed_connected) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "No feed is connected to {{ $labels.venue }}."
          runbook: docs/howto/runbook.md#indexwirevenuedown

      - alert: IndexwireTradesUnproved
        expr: min by (deployment, venue) (indexwire_feed_uncovered_seconds) > 120
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Trades of {{ $labels.venue }} are missing, and back-fill is not closing the gap."
          runbook: docs/howto/runbook.md#indexwiretradesunproved

      - alert: IndexwireFeedBacklog
        expr: sum by (deployment, instance) (indexwire_feed_outbox_events) > 1000
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds {{ $value }} events that the log has not taken."
          runbook: docs/howto/runbook.md#indexwirefeedbacklog

  # A price near a limit comes and goes, or passes from screen to screen. So these add up the time, and have no `for`.
  - name: indexwire-screening
    rules:
      - alert: IndexwireVenueScreened
        expr: |
          count by (deployment, venue) (
            count_over_time(max by (deployment, venue, symbol) (
              indexwire_screened_prices{where="tick", screen=~"held|spread|late|still|outlier|apart|invalid"}
            )[15m:10s]) > 30
          )
        labels: {severity: warning}
        annotations:
          summary: "Assets for which {{ $labels.venue }} keeps being held or left out: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwirevenuescreened

      - alert: IndexwireVenuesDisagree
        expr: |
          count_over_time(max by (deployment, symbol) (
            indexwire_screened_prices{where="tick", screen="disagreement"}
          )[5m:10s]) > 12
        labels: {severity: warning}
        annotations:
          summary: "The venues keep disagreeing on {{ $labels.symbol }}, so its indices are degraded."
          runbook: docs/howto/runbook.md#indexwirevenuesdisagree

      - alert: IndexwirePriceHeld
        expr: count_over_time(max by (deployment, symbol) (indexwire_screened_prices{screen="guard"})[5m:10s]) > 12
        labels: {severity: warning}
        annotations:
          summary: "The live price of {{ $labels.symbol }} keeps being held."
          runbook: docs/howto/runbook.md#indexwirepriceheld

      # A final stands for a day, so over 26 hours means two of them, however late the second is.
      - alert: IndexwireVenueScreenedInFinals
        expr: |
          count by (deployment, venue) (
            count_over_time(max by (deployment, venue, symbol) (
              indexwire_screened_prices{where="settlement", screen=~"held|dust|outlier|apart"}
            )[2d:10m]) > 156
            and on (deployment, venue, symbol)
            indexwire_screened_prices{where="settlement", screen=~"held|dust|outlier|apart"}
          )
        labels: {severity: warning}
        annotations:
          summary: "Assets for which {{ $labels.venue }} was held or left out in two finals running: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwirevenuescreenedinfinals

      # They often come as an engine starts again, before it is first scraped, and increase() misses those.
      - alert: IndexwireLateTrades
        expr: |
          count by (deployment) (
            increase(indexwire_calculator_dropped_total{reason="late_trade"}[1h]) > 0
            or indexwire_calculator_dropped_total{reason="late_trade"} > 0
            unless indexwire_calculator_dropped_total offset 1h
          )
        labels: {severity: critical}
        annotations:
          summary: "Trades came after the final of their window, which lacks them."
          runbook: docs/howto/runbook.md#indexwirelatetrades

  - name: indexwire-data
    rules:
      - alert: IndexwireDataRefused
        expr: max by (deployment, file, reason) (indexwire_data_refused) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.file }} is {{ $labels.reason }}, and is not loaded."
          runbook: docs/howto/runbook.md#indexwiredatarefused

      # By then it has been tried again.
      - alert: IndexwireFetchFailing
        expr: max by (deployment, source) (indexwire_fetch_failing) == 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "Fetching from {{ $labels.source }} keeps failing."
          runbook: docs/howto/runbook.md#indexwirefetchfailing

      - alert: IndexwireCloseMissing
        expr: max by (deployment) (indexwire_indices_lacking{input="closes"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Indices that miss an official close: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwireclosemissing

      - alert: IndexwireRateMissing
        expr: max by (deployment) (indexwire_indices_lacking{input="rates"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Indices that miss an exchange or interest rate: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwireratemissing

      - alert: IndexwireReviewLacksData
        expr: max by (deployment) (indexwire_indices_lacking{input="review_data"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Indices whose review lacks data: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwirereviewlacksdata

      - alert: IndexwireReviewOverdue
        expr: max by (deployment) (indexwire_indices_lacking{input="review"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "Indices with an overdue review: {{ $value }}."
          runbook: docs/howto/runbook.md#indexwirereviewoverdue

  - name: indexwire-processes
    rules:
      - alert: IndexwireProcessDown
        expr: up{job="indexwire"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: docs/howto/runbook.md#indexwireprocessdown

      - alert: IndexwireNoFeeds
        expr: count by (deployment) (up{job="indexwire"}) unless on (deployment) indexwire_feed_connected
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No feeds are running."
          runbook: docs/howto/runbook.md#indexwirenofeeds

      - alert: IndexwireNoCalculator
        expr: count by (deployment) (up{job="indexwire"}) unless on (deployment) indexwire_shards > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No calculator is running."
          runbook: docs/howto/runbook.md#indexwirenocalculator

      - alert: IndexwireNoPublisher
        expr: count by (deployment) (up{job="indexwire"}) unless on (deployment) indexwire_indices
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No publisher is running, so ticks and settlements are not being watched."
          runbook: docs/howto/runbook.md#indexwirenopublisher

      - alert: IndexwireNotScraped
        expr: absent(up{job="indexwire"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus has no Indexwire target."
          runbook: docs/howto/runbook.md#indexwirenotscraped
