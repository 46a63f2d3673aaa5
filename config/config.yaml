# The studies to run: names in config/studies/, or paths to study files.
studies:
  - haemophilia
  - three_state
  - sick_sicker
  - sick_sicker_time
  - cervix
  - sick_sicker_events
  - prostate_screening
  - sumatriptan
  - oncology
  - early_detection

# html is always written; xlsx is the publication stage's workbook.
formats: [html, docx, xlsx]
