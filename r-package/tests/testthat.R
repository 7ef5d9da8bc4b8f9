testthat::test_check("zipbridge")
