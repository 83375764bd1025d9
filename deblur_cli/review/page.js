document.addEventListener("input", ({ target }) => {
  if (target.type === "range") {
    target.closest(".compare").style.setProperty("--split", target.value + "%");
  } else {
    for (const side of ["before", "after"]) document.querySelector("." + side).src = target.dataset[side];
  }
});
