## Example settings for Sealpost. Copy this file to sealpost.yaml and edit it, or let `sealpost init`
## write a shorter one. Only `domains` and `upstream` are required.
## docs/settings.md leads to every setting, and docs/glossary.md explains the mail terms.
##
## Paths are relative to this file. To keep a secret out of the file, write ${ENV_NAME} or file:PATH.
# A line that starts with one # is an optional setting: remove the # to use it.

hostname: relay.example.com              # the name that the relay gives to other mail servers

## Where the relay accepts mail. To accept it from other machines, use 0.0.0.0:25, and list those
## machines under `access`.
listen:
  - address: 127.0.0.1:2525
  # - { address: 0.0.0.0:465, tls: implicit }    # a port that uses TLS from the first byte

## The relay's certificate. With one, clients can encrypt their connections (STARTTLS).
# tls: { cert: tls/fullchain.pem, key: tls/privkey.pem }

## Who may send mail through the relay: these IP addresses, and these users once they log in.
access:
  networks:
    - 127.0.0.0/8                        # this machine
    # - 10.0.4.0/24                      # for example, your Exchange servers
    ## One host that may send only as example.com, and to at most 500 recipients an hour:
    # - { network: 10.0.9.12, domains: [example.com], recipientsPerHour: 500 }
  # users:
  #   billing: { password: HASH, domains: [example.com] }    # `sealpost passwd` prints the hash

## The folder of private keys. Each is at DOMAIN/SELECTOR.pem, and `sealpost keygen` makes one.
keys: ../keys

## The domains to sign for. The relay chooses one by the address in a message's From field.
domains:
  example.com:
    ## A selector is the name of a key. Each key listed here adds a signature.
    selectors: [s1]
    ## Use relaxed/relaxed if mail passes through Exchange, Microsoft 365 or a gateway after this
    ## relay. That kind of signature survives their small changes to spacing.
    canonicalization: simple/simple

## What to do with mail from any other domain: `pass` relays it unsigned and logs that, and `reject`
## refuses it.
unknownDomain: pass

## A stream is a class of mail with settings of its own, which override those of its domain.
## A message belongs to the first stream that it matches.
# streams:
#   news:
#     match: { from: news@example.com }  # you can also match by user, network, listener or header
#     selectors: [news1]                 # sign this mail with a different key
#     priority: -1                       # send other waiting mail first

## The mail server that the relay hands signed mail to, also called a smart host. To deliver straight
## to each recipient's own mail server, replace this section with `upstream: direct`.
upstream:
  url: smtp://smarthost.example.net:587  # write smtps:// if it uses TLS from the first byte
  ## `verify` requires TLS and a valid certificate. `opportunistic` uses TLS if the server offers it,
  ## without checking the certificate. `none` never encrypts.
  tls: verify
  # user: relay@example.com
  # password: ${SEALPOST_UPSTREAM_PASSWORD}

## The database in which accepted mail waits until it is delivered.
queue:
  url: sqlite:../data/queue.db
  retry: [1m, 5m, 15m, 1h, 4h]           # the waits between delivery attempts; the last one repeats
  lifetime: 5d                           # after this long, the relay returns the mail to its sender

limits:
  messageSize: 50MiB                     # the relay refuses larger messages
