# The alerts that take hours or days, which would be slow to test every five seconds.
rule_files: [alerts.yml]
evaluation_interval: 10m
tests:
  - name: kraken is held in one final and dust in the next; gemini is dust in one, and the next is 20 minutes late
    interval: 10m
    input_series:
      - series: 'indexwire_screened_prices{deployment="live", where="settlement", screen="held", venue="kraken", symbol="BTC"}'
        values: "1x143 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="settlement", screen="dust", venue="kraken", symbol="BTC"}'
        values: "_x144 1x143 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="settlement", screen="dust", venue="gemini", symbol="BTC"}'
        values: "1x145 stale"
      - series: 'indexwire_screened_prices{deployment="live", where="settlement", screen="no_volume", venue="lmax", symbol="BTC"}'
        values: "1x300"
    alert_rule_test:
      - {alertname: IndexwireVenueScreenedInFinals, eval_time: 24h10m, exp_alerts: []}
      - alertname: IndexwireVenueScreenedInFinals
        eval_time: 27h
        exp_alerts:
          - exp_labels: {severity: warning, deployment: live, venue: kraken}
            exp_annotations:
              summary: "Assets for which kraken was held or left out in two finals running: 1."
              runbook: docs/howto/runbook.md#indexwirevenuescreenedinfinals
      - {alertname: IndexwireVenueScreenedInFinals, eval_time: 49h, exp_alerts: []}

  - name: late trades are counted before the first scrape, and more come after three hours
    interval: 10m
    input_series:
      - {series: 'indexwire_calculator_dropped_total{deployment="live", reason="late_trade"}', values: "_ 4x16 5x3"}
    alert_rule_test:
      - alertname: IndexwireLateTrades
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Trades came after the final of their window, which lacks them."
              runbook: docs/howto/runbook.md#indexwirelatetrades
      - {alertname: IndexwireLateTrades, eval_time: 2h, exp_alerts: []}
      - alertname: IndexwireLateTrades
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: critical, deployment: live}
            exp_annotations:
              summary: "Trades came after the final of their window, which lacks them."
              runbook: docs/howto/runbook.md#indexwirelatetrades
