# Your own rule. dataset.columns.preference names its column.
name: preference
_target_: lomar.experts.preference.Preference
