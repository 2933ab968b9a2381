# One row of the sample table.
std_msgs/Header header    # the middle of the averaged window, and the tracker's frame
string[] joint_names
float64[] joint_positions # m or rad
string measurement        # its name in the cell file; may be empty where the cell has only one
string group              # samples of one group share an artefact; may be empty
string[] columns          # the table's other columns: x, y, z, qx, ..., <joint>.direction
float64[] values          # one for each column, in m and rad
