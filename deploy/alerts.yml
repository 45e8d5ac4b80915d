# Prometheus alert rules for Sealpost. Name this file under `rule_files`, and scrape admin.address
# as the job `sealpost`. docs/metrics.md describes each metric.
groups:
  - name: sealpost
    rules:
      - alert: SealpostDown
        expr: up{job="sealpost"} == 0 or absent(up{job="sealpost"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A relay does not answer, or no job named sealpost scrapes one.
          action: Run `sealpost status`, and read the end of its log.

      - alert: SealpostStoreAway
        expr: sealpost_store_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its queue, and takes no mail."
          action: Check the database in queue.url. The relay recovers by itself.

      - alert: SealpostCannotStore
        expr: increase(sealpost_refused_total{reason="storage"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has put off mail that it could not store."
          action: Its log gives the cause, on the lines whose reason is storage.

      - alert: SealpostDiskShort
        expr: sealpost_disk_ok == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has less than limits.freeDisk free, and takes no mail."
          action: Free some space under the data folder.

      - alert: SealpostKeyUnusable
        expr: sealpost_key_usable == 0
        labels: { severity: critical }
        annotations:
          summary: "Key {{ $labels.selector }} of {{ $labels.domain }} cannot sign."
          action: "`sealpost config check` says why. Mend it, and reload."

      - alert: SealpostSigningFails
        expr: >-
          increase(sealpost_refused_total{reason="sign-error"}[10m]) > 0
          or increase(sealpost_unsigned_total{reason="sign-error"}[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has put off mail, or sent it unsigned, for want of a key."
          action: Its log gives the cause, on the lines with sign-error.

      - alert: SealpostKeyRecordWrong
        expr: sealpost_key_dns_state{state="fault"} == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Receivers cannot verify selector {{ $labels.selector }} of {{ $labels.domain }}."
          action: "`sealpost dns --check` says what is wrong with the record."

      - alert: SealpostKeyRecordUnseen
        expr: sealpost_key_dns_state{state="unknown"} == 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "A name server of {{ $labels.domain }} does not answer the relay."
          action: "`sealpost dns --check` names it."

      - alert: SealpostSpfOrDmarcBroken
        expr: sealpost_spf_dns_state{state="fault"} == 1 or sealpost_dmarc_dns_state{state="fault"} == 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "The SPF or DMARC record of {{ $labels.domain }} is broken."
          action: "`sealpost dns --check` says what is wrong with the record."

      - alert: SealpostDomainPending
        expr: sealpost_domain_pending == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Mail from {{ $labels.domain }} has left unsigned for a day."
          action: Publish the record that `sealpost dns` prints.

      - alert: SealpostRotationWaits
        expr: sealpost_rotation_needs_operator == 1 unless sealpost_domain_pending == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "The key rotation of {{ $labels.domain }} has waited a day for a person."
          action: "`sealpost rotate --status` says what to do."

      - alert: SealpostUnsignedMail
        expr: increase(sealpost_unsigned_total{reason="unknown-domain"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has relayed mail from a domain that it has no key for."
          action: Find unknown-domain in its log. Add the domain, or set unknownDomain to reject.

      - alert: SealpostKeyOld
        expr: sealpost_key_age_seconds > 365 * 86400
        labels: { severity: info }
        annotations:
          summary: "Key {{ $labels.selector }} of {{ $labels.domain }} is over a year old."
          action: "`sealpost rotate` replaces it."

      - alert: SealpostCertificateExpires
        expr: sealpost_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The certificate in {{ $labels.setting }} of {{ $labels.instance }} has under 14 days left."
          action: Renew it, and run `sealpost reload`.

      - alert: SealpostDestinationRefusesUs
        expr: sealpost_destinations{state="refuses-us"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "A next hop will not take any mail from {{ $labels.instance }}."
          action: "`sealpost queue list` shows its reply. A password may have expired."

      # Summed over the job, since of several relays on one queue any may do the delivering.
      - alert: SealpostNothingDelivered
        expr: >-
          max by (job) (sealpost_queue_oldest_age_seconds) > 900
          and sum by (job) (increase(sealpost_outcomes_total{outcome="delivered"}[15m])) == 0
          and sum by (job) (increase(sealpost_accepted_total[1h])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Mail is coming in, and none has been delivered for 15 minutes.
          action: "`sealpost queue list` gives the reasons."

      - alert: SealpostMailDelayed
        expr: max by (job) (sealpost_queue_oldest_age_seconds) > 4 * 3600
        labels: { severity: warning }
        annotations:
          summary: Some mail has been queued for over four hours.
          action: "`sealpost queue list --older-than 4h` gives the reasons."

      - alert: SealpostMailNeedsOperator
        expr: max by (job, state) (sealpost_queue_recipients{state=~"held|failed"}) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Some mail is {{ $labels.state }}, and waits for a decision."
          action: "`sealpost queue list --state {{ $labels.state }}` shows it."

      - alert: SealpostBounceNotDelivered
        expr: sum by (job) (increase(sealpost_outcomes_total{outcome="failed"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: Some mail, such as a bounce, could be neither delivered nor returned.
          action: "`sealpost queue list --state failed` gives the reply. Check `bounces.route`."

      - alert: SealpostManyBounces
        expr: >-
          sum by (job) (increase(sealpost_outcomes_total{outcome="bounced"}[1h])) > 20
          > 0.05 * sum by (job) (increase(sealpost_outcomes_total{outcome=~"delivered|bounced"}[1h]))
        labels: { severity: warning }
        annotations:
          summary: Over 5% of recipients bounced in the last hour.
          action: Look in the log for a stale list, or a stolen password.

      - alert: SealpostLoginsFail
        expr: >-
          increase(sealpost_refused_total{reason="login"}[15m]) > 30
          or increase(sealpost_wrong_tokens_total[15m]) > 30
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps being shown wrong passwords or tokens."
          action: Its log gives the client's address.
