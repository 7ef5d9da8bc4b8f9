# Writes packages.RData: columns of classes from packages that the tests do not install.
d <- data.table::data.table(
  y = 0:1,
  idate = data.table::as.IDate(c("2024-01-08", NA)),
  itime = data.table::as.ITime(c("00:01:30", NA)),
  chron = chron::chron(c("01/08/24", NA), c("12:00:00", NA)),
  times = chron::times(c(0.25, NA)),
  area = units::set_units(c(2.5, NA), "kg/m^2")
)
data.table::setkey(d, y)
save(d, file = "packages.RData")
