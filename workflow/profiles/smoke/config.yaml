configfile: ../../../config/smoke.yaml
