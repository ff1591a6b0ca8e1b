function mpc = weak
% tiny.m with little reactive power at bus 3, which gives up its voltage after some outages.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.04	0	230	1	1.06	0.94;
	2	2	40	10	0	0	1	1.04	0	230	1	1.06	0.94;
	3	2	30	8	0	0	2	1.04	0	230	1	1.06	0.94;
	4	1	130	35	0	15	2	1	0	230	1	1.06	0.94;
	5	1	110	30	0	0	2	1	0	230	1	1.06	0.94;
	6	1	15	4	0	0	2	1	0	230	1	1.06	0.94;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	110	0	120	-80	1.04	100	1	240	20;
	1	60	0	80	-50	1.04	100	1	160	10;
	2	70	0	120	-80	1.04	100	1	200	10;
	3	40	0	45	-80	1.04	100	1	220	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0.006	0.05	0.04	150	165	180	0	0	1	-30	30;
	1	4	0.011	0.09	0.07	120	130	140	0	0	1	-30	30;
	2	4	0.013	0.11	0.08	110	120	130	0	0	1	-30	30;
	2	5	0.012	0.10	0.08	110	120	130	0	0	1	-30	30;
	3	4	0.008	0.07	0.05	130	145	160	0	0	1	-30	30;
	3	5	0.007	0.06	0.05	130	145	160	0	0	1	-30	30;
	4	5	0.010	0.08	0.06	90	100	110	0	0	1	-30	30;
	5	6	0.015	0.10	0.02	80	85	90	0	0	1	-30	30;
];

%	model	startup	shutdown	n	c2	c1	c0
mpc.gencost = [
	2	0	0	3	0.010	18	200;
	2	0	0	3	0.020	20	120;
	2	0	0	3	0.025	23	150;
	2	0	0	3	0.050	42	100;
];
