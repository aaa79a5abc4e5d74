"""The methods that count charge and differ in when they listen to the voltage.

coulomb       never
low_current   once the current has stayed low
ocv_coulomb   at the start and at rest, through the model's filter
filters       always, by a Kalman gain: the EKFs of the combined and SAFT models
"""
