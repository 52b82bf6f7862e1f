# A gateway and its broker. This file has never been run. docs/install.md says what goes in ./etc.
services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["1883:1883"]
    volumes:
      - ../mosquitto/home.conf:/mosquitto/config/mosquitto.conf:ro
      - ./etc/mosquitto:/etc/mosquitto/hearthflex:ro

  gateway:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    restart: unless-stopped
    depends_on: [broker]
    network_mode: host # the site file's addresses then mean what they do outside
    init: true
    stop_grace_period: 60s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    mem_limit: 700m
    # devices: [/dev/ttyUSB0]
    volumes:
      - ./etc/hearthflex:/etc/hearthflex:ro
      - state:/var/lib/hearthflex
    logging:
      driver: local

volumes:
  state:
