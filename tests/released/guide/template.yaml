name: template
kind: template
gain: 2.0
