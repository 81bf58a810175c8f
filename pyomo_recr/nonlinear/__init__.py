"""Problems with smooth nonlinear terms: outer iterations, which hand linear problems down to the driver."""
