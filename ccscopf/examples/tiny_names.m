
mpc.bus_name = {'Northfield'; 'Riverside'; 'Harbour'; 'City West'; 'City East'; 'Village'};
mpc.gen_name = {'Northfield A'; 'Northfield B'; 'Riverside CCGT'; 'Harbour GT'};

%	km east	km north
mpc.bus_coords = [200 290; 290 280; 255 165; 210 205; 300 205; 350 180];
