# A point that was not served.
uint32 index # counted from 0
string reason
