# Any number of sets of joint values.
string[] names      # empty for the cell's joints in its order; others may be among them
float64[] positions # set after set, in m and rad, or in the joint's own unit where the cell has one
int8[] directions   # optional, laid out like positions: +1 or -1 for each joint's last travel
