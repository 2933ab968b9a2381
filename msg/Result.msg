# A calibration in brief. ~/get_calibration gives the whole of it.
string name
bool applied                        # it is the one on /tf_static
bool fit_to_apply
string[] refusals                   # why it is not fit to apply
string[] warnings
uint32 sample_count
float64 error_before                # m, held-out RMS of the nominal robot; NaN if unknown
float64 error_base_and_tool         # m, likewise, with base and tool alone fitted
float64 error_after                 # m, likewise, calibrated
geometry_msgs/TransformStamped base # the base link in the tracker's frame
geometry_msgs/TransformStamped tool # the tool in the tip link
string summary                      # for people, in mm and degrees
