// Brings the tables of a comparison to life.

document.querySelectorAll(".sheet").forEach(setUpSheet);
