function mpc = valley
% An invented 230 kV grid, as a solved power flow. Cheap units in the north feed a city in the south,
% which has a dear unit of its own at the harbour. A village hangs on a single line.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.04000	0.0000	230	1	1.06	0.94;
	2	2	40	10	0	0	1	1.04000	-2.3567	230	1	1.06	0.94;
	3	2	30	8	0	0	2	1.04000	-5.6308	230	1	1.06	0.94;
	4	1	130	35	0	15	2	1.03086	-5.3369	230	1	1.06	0.94;
	5	1	110	30	0	0	2	1.02710	-6.3816	230	1	1.06	0.94;
	6	1	15	4	0	0	2	1.02191	-7.1763	230	1	1.06	0.94;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	129.39	-8.80	120	-80	1.04	100	1	240	20;
	1	69.58	-3.72	80	-50	1.04	100	1	160	10;
	2	79.47	22.37	120	-80	1.04	100	1	200	10;
	3	49.39	36.41	150	-80	1.04	100	1	220	0;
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

mpc.bus_name = {'Northfield'; 'Riverside'; 'Harbour'; 'City West'; 'City East'; 'Village'};
mpc.gen_name = {'Northfield A'; 'Northfield B'; 'Riverside CCGT'; 'Harbour GT'};

%	km east	km north
mpc.bus_coords = [200 290; 290 280; 255 165; 210 205; 300 205; 350 180];
